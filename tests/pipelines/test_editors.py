"""The VST3 plugins in pedalboard, which is JUCE's host."""

import subprocess

import numpy as np
import pedalboard
import pytest

from media import BUILT, PROJECT, RATE, level

NAMES = {
    "laughremove": "Laugh track remover",
    "centercut": "Centre cut",
    "vocalcancel": "Vocal canceller",
    "surroundpan": "Surround panner",
    "declick": "Declicker",
    "dehiss": "Dehisser",
    "dialoguelevel": "Dialogue leveller",
}
MASKS = {1: 0, 2: 0x3, 6: 0x3F, 8: 0xC3F}


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugins")
    subprocess.run([PROJECT / "packaging/bundle-plugins", BUILT / "libstagehand_clap.so", folder, folder], check=True)
    return str(folder / "Stagehand.vst3")


def load(bundle, element):
    return pedalboard.load_plugin(bundle, plugin_name=f"Stagehand {NAMES[element]}")


def through_element(description, x):
    caps = f"audio/x-raw,format=F32LE,layout=interleaved,rate={RATE},channels={x.shape[1]}"
    caps += f",channel-mask=(bitmask){MASKS[x.shape[1]]:#x}" * (x.shape[1] > 1)
    words = f"gst-launch-1.0 -q fdsrc ! {caps} ! {description} ! {caps} ! fdsink".split()
    return np.frombuffer(subprocess.check_output(words, input=x.tobytes()), np.float32).reshape(x.shape)


def scene_in(scenes, element, channels):
    x = sum(scenes.get(element, scenes["laughremove"]))[: 6 * RATE]
    return np.stack([x[:, index % x.shape[1]] / (1 + index // 2) for index in range(channels)], axis=1).astype("f")


def assert_alike(y, expected):
    """An editor announces no end, so the last moments may differ a little."""
    assert y.shape == expected.shape
    assert np.array_equal(y[: -RATE // 2], expected[: -RATE // 2])
    assert level(y[-RATE // 2 :] - expected[-RATE // 2 :]) < max(level(expected) - 30, -100)


@pytest.mark.parametrize(
    ("element", "channels"), [(name, count) for name in NAMES for count in MASKS if name != "surroundpan" or count == 6]
)
def test_a_render_gives_the_elements_samples_on_time(bundle, scenes, element, channels):
    x = scene_in(scenes, element, channels)
    expected = through_element(element, x)
    plugin = load(bundle, element)
    for block in (128, 8192):
        assert_alike(plugin(x, RATE, buffer_size=block), expected)


@pytest.mark.parametrize(
    ("description", "parameters"),
    [
        ("vocalcancel method=band level=0.5", {"method": "band", "level": 50}),
        ("laughremove low-latency=true attenuation=30", {"low_latency": True, "attenuation": 30}),
        ("centercut method=dialogue", {"method": "dialogue"}),
        ("dehiss reduction=8 output=removed", {"reduction": 8, "output": "removed"}),
    ],
)
def test_parameters_go_by_name_and_unit_and_are_saved(bundle, scenes, description, parameters):
    element = description.split()[0]
    x = scene_in(scenes, element, 2)
    plugin, reopened = load(bundle, element), load(bundle, element)
    plugin(x[:RATE], RATE)
    for name, value in parameters.items():
        assert name in plugin.parameters
        setattr(plugin, name, value)
    y = plugin(x, RATE)
    assert_alike(y, through_element(description, x))
    reopened.raw_state = plugin.raw_state
    assert np.array_equal(reopened(x, RATE), y)


def test_the_bundle_has_one_entry_for_each_filter(bundle):
    assert pedalboard.VST3Plugin.get_plugin_names_for_file(bundle) == [f"Stagehand {name}" for name in NAMES.values()]


@pytest.mark.parametrize(("azimuth", "gains"), [(0, [0.5**0.5] * 2), (30, [1, 0]), (-110, [0, 1])])
def test_the_panner_folds_down_in_a_stereo_project(bundle, scenes, azimuth, gains):
    x = np.repeat(scene_in(scenes, "surroundpan", 1), 2, axis=1)
    plugin = load(bundle, "surroundpan")
    plugin.parameters["azimuth"].raw_value = 0.5 + azimuth / 360
    assert np.allclose(plugin(x, RATE), x * gains, atol=1e-5)
