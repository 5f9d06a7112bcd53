"""A bad request or a bad input ends in one true line, and leaves nothing behind."""

import os
import resource
import signal
import subprocess
import time

import numpy as np
import pytest

from media import PIPELINES, command, ffmpeg, film, lags, succeed, tones, write_samples


def assert_refused(folder, reason, *arguments, name="process", **options):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    done = command(name, *arguments, **options)
    assert done.returncode == 1
    assert len(done.stderr.splitlines()) == 1 and reason in done.stderr, done.stderr
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_bad_requests_get_one_line_and_change_nothing(tmp_path):
    good, out = tones(tmp_path / "good.wav"), tmp_path / "out.wav"
    (tmp_path / "empty.wav").touch()
    (tmp_path / "noise.wav").write_bytes(np.random.default_rng(1).bytes(20_000))
    (tmp_path / "notes.txt").write_text("Just some words, and no sound at all.\n" * 20)
    film(tmp_path / "silent.mp4", "-an", "-c:v", "mjpeg", "-bf", 0)
    for reason, arguments in [
        ("does not exist", ["declick", tmp_path / "missing.wav", out]),
        ("is not a file", ["declick", tmp_path, out]),
        ("is empty", ["declick", tmp_path / "empty.wav", out]),
        ("damaged", ["declick", tmp_path / "noise.wav", out]),
        ("not audio", ["declick", tmp_path / "notes.txt", out]),
        ("has no audio", ["declick", tmp_path / "silent.mp4", out]),
        ("10 channels", ["declick", write_samples(tmp_path / "wide.wav", np.zeros((9000, 10))), out]),
        ("already exists", ["declick", good, good]),
        ("its folder does not exist", ["declick", good, tmp_path / "nowhere/out.wav"]),
        ("cannot tell a format", ["declick", good, tmp_path / "out.xyz"]),
        ("cannot hold h264 video", ["declick", film(tmp_path / "film.mkv"), tmp_path / "out.webm"]),
        ("unknown element", ["filesink", good, out]),
        ("no property 'colour'", ["declick", "colour=red", good, out]),
        ("number from 0 to 1", ["declick", "sensitivity=2", good, out]),
        ("one of interpolate, patch", ["declick", "method=magic", good, out]),
        ("did you mean laughremove?", ["laughremover", good, out]),
        ("did you mean sensitivity?", ["declick", "sensitivty=1", good, out]),
        ("no such audio track", ["--tracks", "2", "declick", good, out]),
        ("no audio encoder", ["--codec", "magic", "declick", good, out]),
        ("cannot hold the original", ["--keep-original", "declick", good, out]),
        ("--labels needs", ["--labels", tmp_path / "a.txt", "vocalcancel", good, out]),
        ("required", ["declick", good]),
    ]:
        assert_refused(tmp_path, reason, *arguments)
    sinks = ["--audio-sink=fakesink", "--video-sink=fakevideosink", "declick"]
    assert_refused(tmp_path, "has no audio", *sinks, tmp_path / "silent.mp4", name="play")
    assert_refused(tmp_path, "cannot play", *sinks, tmp_path / "noise.wav", name="play")


@pytest.mark.parametrize("name", ["a.wav", "a.flac", "a.mp3", "a.m4a", "a.mkv", "a.mp4"])
def test_a_cut_off_download_is_named(tmp_path, name):
    path = tmp_path / name
    whole = (
        film(path, "-movflags", "faststart", seconds=10) if name[2:] in ("mkv", "mp4") else tones(path, seconds=10)
    ).read_bytes()
    path.write_bytes(whole[: len(whole) * 6 // 10])
    assert_refused(tmp_path, "cut off", "declick", path, tmp_path / "out.mkv")


def test_damage_in_the_middle_is_named(tmp_path):
    data = bytearray(tones(tmp_path / "a.flac", seconds=10).read_bytes())
    data[len(data) // 2 : len(data) // 2 + 20_000] = bytes(20_000)
    (tmp_path / "a.flac").write_bytes(data)
    assert_refused(tmp_path, "damaged", "declick", tmp_path / "a.flac", tmp_path / "out.wav")


def test_an_interrupted_run_leaves_nothing(tmp_path):
    source = tmp_path / "long.mka"
    ffmpeg("-stream_loop", 2000, "-i", tones(tmp_path / "a.ac3"), "-c", "copy", source)
    with subprocess.Popen([PIPELINES / "process", "vocalcancel", source, tmp_path / "out.flac"]) as process:
        while process.poll() is None and not any(path.stat().st_size for path in tmp_path.glob(".*")):
            time.sleep(0.01)
        process.send_signal(signal.SIGTERM)
    assert process.returncode == 130
    assert sorted(os.listdir(tmp_path)) == ["a.ac3", "long.mka"]


def test_a_failed_write_leaves_nothing(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    source = tones(tmp_path / "a.wav")
    assert_refused(tmp_path, "cannot write", "declick", source, tmp_path / "b.wav", preexec_fn=limit)


def test_beside_video_damaged_audio_becomes_silence(tmp_path):
    source, target = film(tmp_path / "a.mkv", "-c:a", "ac3", seconds=6), tmp_path / "b.mkv"
    data, expected = bytearray(source.read_bytes()), lags(source)
    sync_word = b"\x0b\x77"
    at = data.index(sync_word, len(data) // 2)
    data[at + 10 : at + 200] = bytes(range(190))
    source.write_bytes(data)
    assert "with silence" in succeed("process", "declick", source, target)
    assert lags(target) == pytest.approx(expected, abs=0.002)
