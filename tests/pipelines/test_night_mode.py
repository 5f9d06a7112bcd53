"""Night mode, on generated speech, through the command and the relay."""

import re
import subprocess

import numpy as np
import pytest

import generated
from media import FLASHES, RATE, ffmpeg, level, samples, streams, succeed, write_samples

SECONDS = 10


@pytest.fixture(scope="module")
def talk():
    lines = np.concatenate([generated.spoken(*line) for line in generated.LINES])
    return np.resize(lines, SECONDS * RATE)[:, None] * np.ones(2)


def at(x, dbfs):
    return x * 10 ** ((dbfs - level(x)) / 20)


def loudness(path, start):
    """FFmpeg's meter, over the later part of a scene."""
    words = ["ffmpeg", "-nostdin", "-ss", start + 4, "-t", SECONDS - 4, "-i", path, "-af", "ebur128", "-f", "null", "-"]
    log = subprocess.run(list(map(str, words)), capture_output=True, text=True).stderr
    return float(re.findall(r"I: +(\S+) LUFS", log)[-1])


def dialnorm(path):
    """Of the first frame of a stereo AC-3 track."""
    frame = ffmpeg("-i", path, "-map", "0:a:0", "-c", "copy", "-f", "ac3", "-")
    return -(int.from_bytes(frame[6:8], "big") >> 5 & 31)


@pytest.mark.parametrize(("options", "target"), [([], -23), (["--target", "-28", "low-latency=true"], -28)])
def test_a_whisper_and_a_shout_come_out_at_the_target(tmp_path, talk, options, target):
    source = write_samples(tmp_path / "in.wav", np.concatenate([at(talk, dbfs) for dbfs in (-40, -18, -36)]))
    succeed("night-mode", *options, source, tmp_path / "out.wav")
    for scene in range(3):
        assert loudness(tmp_path / "out.wav", scene * SECONDS) == pytest.approx(target, abs=1.5)


def test_max_gain_limits_it(tmp_path, talk):
    succeed("night-mode", "max-gain=6", write_samples(tmp_path / "in.wav", at(talk, -45)), tmp_path / "out.wav")
    assert level(samples(tmp_path / "out.wav")) == pytest.approx(-39, abs=0.5)


def test_the_background_does_not_swell_in_a_pause(tmp_path, talk):
    room = at(np.random.default_rng(1).standard_normal((2 * len(talk), 2)), -62)
    source = write_samples(tmp_path / "in.wav", np.concatenate([at(talk, -36), 0 * talk]) + room)
    succeed("night-mode", source, tmp_path / "out.wav")
    seconds = [level(second) for second in np.split(samples(tmp_path / "out.wav")[len(talk) + RATE :], SECONDS - 1)]
    assert np.ptp(seconds) < 0.5 and max(seconds) < -55


def test_stereo_adds_a_downmixed_track_in_place(tmp_path, talk):
    x = np.zeros((len(talk), 6))
    x[:, 2] = at(talk[:, 0], -34)
    x[:, 4] = 0.01 * np.sin(2 * np.pi * 3000 * np.arange(len(x)) / RATE)
    film = tmp_path / "film.mkv"
    inputs = ["-f", "lavfi", "-i", FLASHES, "-i", write_samples(tmp_path / "sound.wav", x)]
    ffmpeg(*inputs, "-t", SECONDS, "-c:v", "mpeg4", "-c:a", "ac3", film)
    succeed("night-mode", "--stereo", "--in-place", film)
    old, new = streams(film, "audio")
    assert (old["channels"], new["channels"], new["tags"]["title"]) == (6, 2, "Night mode")
    left, right = samples(film, 1)[4 * RATE : 9 * RATE].T
    assert level(left) == pytest.approx(level(right), abs=0.2) == pytest.approx(-26, abs=2.5)
    assert np.abs(np.fft.rfft(left - right)).argmax() == 5 * 3000


@pytest.mark.parametrize("name", ["process", "tv"])
def test_a_loud_advert_is_evened_out_and_dialnorm_says_the_target(tmp_path, talk, name):
    sound = write_samples(tmp_path / "sound.wav", np.concatenate([at(talk, -30), at(talk, -17)]))
    source, output = tmp_path / "in.ts", tmp_path / "out.ts"
    ffmpeg("-i", sound, "-c:a", "ac3", "-dialnorm", -27, source)
    succeed(name, "dialoguelevel", "target=-24", source, output)
    assert (dialnorm(source), dialnorm(output)) == (-27, -24)
    assert [loudness(output, start) for start in (0, SECONDS)] == pytest.approx([-24, -24], abs=1.5)
