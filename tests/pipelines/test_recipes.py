"""The recipes and the demo's material, judged by what they do to generated scenes."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from media import (
    BUILT,
    PIPELINES,
    PROJECT,
    RATE,
    command,
    ffmpeg,
    film,
    lags,
    level,
    need_element,
    samples,
    streams,
    succeed,
    tones,
    write_samples,
)

PLUGIN_CACHE = PROJECT / "docs/plugins/gst_plugins_cache.json"


def run(folder, x, name, *arguments):
    target = folder / f"out-{len(list(folder.iterdir()))}.wav"
    succeed(name, *arguments, write_samples(target.with_suffix(".in.wav"), x), target)
    return samples(target)


def shares(output, *sources):
    """How much of each source the output holds, in dB."""
    weights = np.linalg.lstsq(np.stack([source.ravel() for source in sources], axis=1), output.ravel(), rcond=None)[0]
    return 20 * np.log10(np.abs(weights) + 1e-9)


@pytest.mark.parametrize(
    ("element", "least_gain"), [("laughremove", 12), ("vocalcancel", 7), ("declick", 10), ("dehiss", 5)]
)
def test_the_demo_material_is_really_improved(tmp_path, scenes, element, least_gain):
    kept, removed = scenes[element]
    assert level(removed) - level(run(tmp_path, kept + removed, "process", element) - kept) > least_gain


def test_the_demo_laughter_is_gone_where_it_is_alone(tmp_path, scenes):
    dialogue, laughter = scenes["laughremove"]
    output = run(tmp_path, dialogue + laughter, "process", "--labels", tmp_path / "laughs.txt", "laughremove")
    kept, laughs, left = (x.reshape(-1, RATE // 10 * 2) for x in (dialogue, laughter, output))
    alone = (kept.std(axis=1) < 3e-3) & (laughs.std(axis=1) > 1e-2)
    assert level(laughs[alone]) - level(left[alone]) > 22
    assert level(left[alone]) == pytest.approx(level(kept[alone]), abs=5)
    assert [line.split("\t")[2] for line in (tmp_path / "laughs.txt").read_text().splitlines()] == 3 * ["laugh"]


def test_music_under_a_laugh_stays(tmp_path, scenes):
    dialogue, laughter = scenes["laughremove"]
    music = np.resize(scenes["vocalcancel"][0], dialogue.shape) / 2
    output = run(tmp_path, dialogue + music + laughter, "process", "laughremove")
    windows = [x.reshape(-1, RATE // 10 * 2) for x in (output, music, laughter)]
    music_db, laughter_db = shares(*(x[windows[2].std(axis=1) > 0.02] for x in windows))
    assert music_db > -6 and laughter_db < -12


def test_karaoke_leaves_a_guide_vocal(tmp_path, scenes):
    backing, vocal = scenes["vocalcancel"]
    assert shares(run(tmp_path, backing + vocal, "karaoke", "--guide=-6"), backing, vocal) == pytest.approx(
        [0, -6], abs=1.5
    )
    assert "must be from -120 to 0" in command("karaoke", "--guide=3", "a.wav", "b.wav").stderr


@pytest.mark.parametrize("channels", [1, 2])
def test_boost_dialogue_lifts_speech_over_centred_music_without_pumping(tmp_path, scenes, channels):
    dialogue = scenes["laughremove"][0][:, :channels]
    music = np.resize(scenes["vocalcancel"][0].mean(axis=1), len(dialogue))[:, None] * np.ones(channels)
    output = run(tmp_path, dialogue + music, "boost-dialogue")
    speech_db, music_db = shares(output, dialogue, music)
    assert -1 < speech_db < 0.1 and -8.1 < music_db < -6.5
    windows = [x.reshape(-1, RATE // 10 * channels) for x in (output, dialogue, music)]
    pauses = windows[1].std(axis=1) < 3e-3
    assert shares(*(x[pauses] for x in windows))[1] == pytest.approx(shares(*(x[~pauses] for x in windows))[1], abs=2)


def test_stereo_to_three_channels_folds_back_down(tmp_path, scenes):
    x = sum(scenes["centercut"])
    y = run(tmp_path, x, "stereo-to-3.0")
    assert streams(tmp_path / "out-0.wav", "audio")[0]["channel_layout"] == "3.0"
    assert level(y[:, :2] + y[:, 2:] * 0.5**0.5 - x) < -120
    assert shares(y[:, [2, 2]], scenes["centercut"][1])[0] > 1
    assert np.array_equal(run(tmp_path, x[:, :1], "stereo-to-3.0")[:, 2], x[:, 0].astype("f4"))


@pytest.mark.parametrize("codec", ["pcm_s16le", "pcm_s24le"])
def test_a_loud_master_does_not_clip_anew(tmp_path, scenes, codec):
    loud = write_samples(tmp_path / "loud.wav", (30 * sum(scenes["vocalcancel"])).clip(-0.99, 0.99))
    ffmpeg("-i", loud, "-c:a", codec, tmp_path / "master.wav")
    assert "does not clip" in succeed("karaoke", tmp_path / "master.wav", tmp_path / "limited.wav")
    assert np.abs(samples(tmp_path / "limited.wav")).max() <= 1
    assert np.mean(np.abs(samples(tmp_path / "limited.wav")) > 0.9999) < 1e-5
    assert "clip" not in succeed("karaoke", loud, tmp_path / "floats.wav")
    assert np.abs(samples(tmp_path / "floats.wav")).max() > 1.05


def test_the_flying_example_passes_each_speaker_on_every_turn(tmp_path):
    times = np.arange(9 * RATE)[:, None] / RATE
    one, other = (write_samples(tmp_path / f"{hz}.wav", 0.3 * np.sin(2 * np.pi * hz * times)) for hz in (500, 1500))
    done = subprocess.run(
        [sys.executable, PIPELINES / "fly-around.py", one, other, tmp_path / "out.wav"], capture_output=True
    )
    assert (done.returncode, done.stderr) == (0, b"")
    y = samples(tmp_path / "out.wav")
    # At 90 degrees a second, they are at the surrounds after 1.2 s, and again a turn later.
    for start in (1.17, 5.17):
        spectrum = np.abs(np.fft.rfft(y[int(start * RATE) :][: RATE // 10], axis=0))
        assert [spectrum[50].argmax(), spectrum[150].argmax()] == [3, 4]


def test_restore_record_labels_each_click(tmp_path, scenes):
    music, clicks = scenes["declick"]
    run(tmp_path, music + clicks, "restore-record")
    labels = np.loadtxt(tmp_path / "out-0.txt", usecols=(0, 1), delimiter="\t")
    assert 55 <= len(labels) <= 75
    labelled = np.zeros(len(music), bool)
    for start, end in np.round(labels * RATE).astype(int):
        labelled[start:end] = True
    assert np.sum(clicks[~labelled] ** 2) < 0.01 * np.sum(clicks**2) and labelled.mean() < 0.08
    assert "already exists" in command("restore-record", tmp_path / "out-0.in.wav", tmp_path / "out-0.flac").stderr
    assert not (tmp_path / "out-0.flac").exists()


def test_the_python_example_prints_each_laugh(tmp_path, scenes):
    show = write_samples(tmp_path / "show.wav", sum(scenes["laughremove"]))
    done = subprocess.run(
        [sys.executable, PIPELINES / "print-messages.py", show, "fakesink"], capture_output=True, text=True, check=True
    )
    assert done.stdout.count("laugh at") == 3


def launch(recipe, source, target):
    with source.open("rb") as stdin, target.open("xb") as stdout:
        subprocess.run([PIPELINES / "gst-launch" / recipe], stdin=stdin, stdout=stdout, check=True, timeout=120)
    return target


@pytest.mark.parametrize(
    ("element", "properties"),
    [
        ("centercut", ["method=dialogue", "mode=mix", "sides-gain=0.25"]),
        ("vocalcancel", ["level=0.9"]),
        ("dialoguelevel", []),
        ("surroundpan", ["azimuth=110", "lfe-gain=1e-9"]),
    ],
)
def test_each_gst_launch_recipe_does_what_the_command_does_in_24_bits(tmp_path, scenes, element, properties):
    source = tmp_path / "in.flac"
    ffmpeg("-i", write_samples(tmp_path / "in.wav", sum(scenes[element])), "-sample_fmt", "s32", source)
    succeed("process", element, *properties, source, tmp_path / "expected.wav")
    output = launch(element, source, tmp_path / "launched.flac")
    assert streams(output, "audio")[0]["bits_per_raw_sample"] == "24"
    assert np.abs(samples(output) - samples(tmp_path / "expected.wav")).max() <= 2**-23


@pytest.mark.parametrize(("element", "least_gain"), [("declick", 10), ("dehiss", 5)])
def test_each_gst_launch_recipe_for_records_repairs_in_24_bits(tmp_path, scenes, element, least_gain):
    """The command hears a file's opening first, so its samples are not the same."""
    music, damage = scenes[element]
    source = tmp_path / "in.flac"
    ffmpeg("-i", write_samples(tmp_path / "in.wav", music + damage), "-sample_fmt", "s32", source)
    output = launch(element, source, tmp_path / "launched.flac")
    assert streams(output, "audio")[0]["bits_per_raw_sample"] == "24"
    assert level(samples(output) - music) < level(damage) - least_gain


@pytest.mark.parametrize("element", json.loads(PLUGIN_CACHE.read_text())["stagehand"]["elements"])
def test_the_launch_line_in_each_elements_documentation_runs(tmp_path, element):
    source = (PROJECT / f"src/elements/{element}.rs").read_text()
    assert f"SECTION:element-{element}\n" in source
    line = re.search(r"\|\[\n \* (.*)\n", source)[1]
    song = tones(tmp_path / re.search(r"location=(\S+)", line)[1])
    words = line.replace("autoaudiosink", "audio/x-raw,format=F32LE ! wavenc ! filesink location=out.wav").split()
    subprocess.run(words, cwd=tmp_path, check=True, capture_output=True)
    assert element in words and len(samples(tmp_path / "out.wav")) == len(samples(song))


def test_the_plugin_cache_is_what_gstreamers_own_scanner_writes(tmp_path):
    folder = subprocess.check_output(["pkg-config", "--variable=pluginscannerdir", "gstreamer-1.0"], text=True)
    scanner = Path(folder.strip()) / "gst-hotdoc-plugins-scanner"
    if not scanner.exists():
        pytest.skip("this GStreamer has no scanner; that of scripts/test-newest has")
    subprocess.run([scanner, tmp_path / "cache.json", BUILT / "libgststagehand.so"], check=True)
    assert json.loads((tmp_path / "cache.json").read_text()) == json.loads(PLUGIN_CACHE.read_text())


def test_the_laughremove_recipe_plays_any_name(tmp_path, scenes):
    dialogue, laughter = scenes["laughremove"]
    show = write_samples(tmp_path / "a show ! 100%.wav", dialogue + laughter)
    sink = "audio-sink=capsfilter caps=audio/x-raw,format=F32LE ! filesink location=out.raw"
    subprocess.run([PIPELINES / "gst-launch/laughremove", show, sink], cwd=tmp_path, check=True, timeout=120)
    assert level(np.fromfile(tmp_path / "out.raw", "<f4").reshape(-1, 2) - dialogue) < level(laughter) - 10


def test_the_tv_recipe_stays_in_sync(tmp_path):
    need_element("avdec_aac")
    source = film(tmp_path / "in.ts", "-c:a", "aac")
    # GStreamer's AAC encoder does not stamp away its frame of delay.
    assert lags(launch("tv-chain", source, tmp_path / "out.ts")) == pytest.approx(lags(source), abs=0.025)
