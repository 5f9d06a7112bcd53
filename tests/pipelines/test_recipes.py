"""The recipes and the demo's material, judged by what they do to generated scenes."""

import subprocess

import numpy as np
import pytest

import generated
from media import PIPELINES, RATE, command, level, samples, streams, succeed, write_samples


@pytest.fixture(scope="module")
def scenes():
    return generated.scenes()


def run(folder, x, name, *arguments):
    target = folder / f"out-{len(list(folder.iterdir()))}.wav"
    succeed(name, *arguments, write_samples(target.with_suffix(".in.wav"), x), target)
    return samples(target)


def shares(output, *sources):
    """How much of each source the output holds, in dB."""
    weights = np.linalg.lstsq(np.stack([source.ravel() for source in sources], axis=1), output.ravel(), rcond=None)[0]
    return 20 * np.log10(np.abs(weights) + 1e-9)


@pytest.mark.parametrize(("element", "least_gain"), [("laughremove", 12), ("vocalcancel", 7), ("declick", 10)])
def test_the_demo_material_is_really_improved(tmp_path, scenes, element, least_gain):
    kept, removed = scenes[element]
    assert level(removed) - level(run(tmp_path, kept + removed, "process", element) - kept) > least_gain


def test_the_demo_laughter_is_gone_where_it_is_alone(tmp_path, scenes):
    dialogue, laughter = scenes["laughremove"]
    windows = [
        x.reshape(-1, RATE // 10 * 2)
        for x in (dialogue, laughter, run(tmp_path, dialogue + laughter, "process", "laughremove"))
    ]
    alone = (windows[0].std(axis=1) < 1e-3) & (windows[1].std(axis=1) > 3e-3)
    assert level(windows[1][alone]) - level(windows[2][alone]) > 25


def test_karaoke_leaves_a_guide_vocal(tmp_path, scenes):
    backing, vocal = scenes["vocalcancel"]
    assert shares(run(tmp_path, backing + vocal, "karaoke", "--guide=-6"), backing, vocal) == pytest.approx(
        [0, -6], abs=1.5
    )
    assert "must be from -120 to 0" in command("karaoke", "--guide=3", "a.wav", "b.wav").stderr


def test_boost_dialogue_lifts_the_centre_over_the_sides(tmp_path, scenes):
    dialogue = scenes["laughremove"][0]
    rain = 0.02 * np.random.default_rng(1).standard_normal(dialogue.shape)
    speech_db, rain_db = shares(run(tmp_path, dialogue + rain, "boost-dialogue"), dialogue, rain)
    # The rain that falls in the speech's own bins is partly taken for centre.
    assert -0.5 < speech_db < 0.1 and -8.1 < rain_db < -6


def test_stereo_to_three_channels_adds_back_up(tmp_path, scenes):
    x = sum(scenes["centercut"])
    y = run(tmp_path, x, "stereo-to-3.0")
    assert streams(tmp_path / "out-0.wav", "audio")[0]["channel_layout"] == "3.0"
    assert level(y[:, :2] + y[:, 2:] - x) < -120
    assert shares(y[:, [2, 2]], scenes["centercut"][1])[0] > -2


def test_restore_record_labels_exactly_what_it_changed(tmp_path, scenes):
    x = sum(scenes["declick"]).astype(np.float32)
    y = run(tmp_path, x, "restore-record")
    labels = np.loadtxt(tmp_path / "out-0.txt", usecols=(0, 1), delimiter="\t")
    assert 55 <= len(labels) <= 75
    labelled = np.zeros(len(x), bool)
    for start, end in np.round(labels * RATE).astype(int):
        assert (x != y)[start:end].any()
        labelled[start:end] = True
    assert np.array_equal(x[~labelled], y[~labelled])
    assert "already exists" in command("restore-record", tmp_path / "out-0.in.wav", tmp_path / "out-0.flac").stderr
    assert not (tmp_path / "out-0.flac").exists()


def test_the_python_example_prints_each_laugh(tmp_path, scenes):
    show = write_samples(tmp_path / "show.wav", sum(scenes["laughremove"]))
    done = subprocess.run(
        [PIPELINES / "print-messages.py", show, "fakesink"], capture_output=True, text=True, check=True
    )
    assert done.stdout.count("laugh at") == 3
