"""The recipes and the demo's material, judged by what they do to generated scenes."""

import subprocess

import numpy as np
import pytest

from media import PIPELINES, RATE, command, film, lags, level, samples, streams, succeed, write_samples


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


def test_stereo_to_three_channels_adds_back_up(tmp_path, scenes):
    x = sum(scenes["centercut"])
    y = run(tmp_path, x, "stereo-to-3.0")
    assert streams(tmp_path / "out-0.wav", "audio")[0]["channel_layout"] == "3.0"
    assert level(y[:, :2] + y[:, 2:] - x) < -120
    assert shares(y[:, [2, 2]], scenes["centercut"][1])[0] > -2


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
        [PIPELINES / "print-messages.py", show, "fakesink"], capture_output=True, text=True, check=True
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
        ("declick", []),
        ("surroundpan", ["azimuth=110", "lfe-gain=1e-9"]),
    ],
)
def test_each_gst_launch_recipe_does_what_the_command_does(tmp_path, scenes, element, properties):
    expected = run(tmp_path, sum(scenes[element]), "process", element, *properties)
    output = launch(element, tmp_path / "out-0.in.wav", tmp_path / "launched.flac")
    assert np.abs(samples(output) - expected).max() < 1e-4


def test_the_laughremove_recipe_plays_any_name(tmp_path, scenes):
    dialogue, laughter = scenes["laughremove"]
    show = write_samples(tmp_path / "a show ! 100%.wav", dialogue + laughter)
    sink = "audio-sink=capsfilter caps=audio/x-raw,format=F32LE ! filesink location=out.raw"
    subprocess.run([PIPELINES / "gst-launch/laughremove", show, sink], cwd=tmp_path, check=True, timeout=120)
    assert level(np.fromfile(tmp_path / "out.raw", "<f4").reshape(-1, 2) - dialogue) < level(laughter) - 10


def test_the_tv_recipe_stays_in_sync(tmp_path):
    source = film(tmp_path / "in.ts", "-c:a", "aac")
    # GStreamer's AAC encoder does not stamp away its frame of delay.
    assert lags(launch("tv-chain", source, tmp_path / "out.ts")) == pytest.approx(lags(source), abs=0.025)
