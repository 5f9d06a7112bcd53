"""pipelines/process and pipelines/play, on files as people have them."""

import os
import signal
import subprocess
import time

import numpy as np
import pytest

from media import PIPELINES, command, ffmpeg, film, lags, level, probe, samples, streams, succeed, tones, write_samples

UNTOUCHED = ("centercut", "bypass=true")


@pytest.mark.parametrize(
    ("name", "options", "shape"),
    [
        ("a.wav", ["-c:a", "pcm_u8"], {"rate": 8000, "layout": "mono"}),
        ("a.wav", ["-c:a", "pcm_s16le"], {}),
        ("a.WAV", ["-c:a", "pcm_s24le"], {"rate": 192_000}),
        ("a.wav", ["-c:a", "pcm_s32le"], {}),
        ("a.wav", ["-c:a", "pcm_f32le"], {"layout": "5.1"}),
        ("a.wav", ["-c:a", "pcm_f64le"], {}),
        ("a.aiff", [], {}),
        ("a.flac", ["-sample_fmt", "s16"], {"layout": "5.1"}),
        ("a.flac", ["-sample_fmt", "s32"], {"rate": 96_000}),
        ("a.mka", ["-c:a", "flac"], {}),
        ("a.mka", ["-c:a", "pcm_s24le"], {}),
    ],
)
def test_lossless_files_keep_their_format_and_samples(tmp_path, name, options, shape):
    source, target = tones(tmp_path / name, *options, **shape), tmp_path / f"out-{name}"
    succeed("process", *UNTOUCHED, source, target)
    before, after = (streams(path, "audio")[0] for path in (source, target))
    for field in ("codec_name", "sample_rate", "channels", "sample_fmt", "bits_per_raw_sample"):
        assert before.get(field) == after.get(field), field
    assert np.array_equal(samples(source), samples(target))


def test_channels_without_positions_stay_as_they_are(tmp_path):
    source, target = tmp_path / "a.wav", tmp_path / "b.wav"
    data = bytearray(tones(source, layout="4c").read_bytes())
    data[40:44] = bytes(4)
    source.write_bytes(data)
    succeed("process", *UNTOUCHED, source, target)
    assert np.array_equal(samples(source), samples(target))


@pytest.mark.parametrize(
    ("extension", "layout"),
    [(".mp3", "mono"), (".ogg", "stereo"), (".opus", "5.1"), (".m4a", "5.1"), (".aac", "stereo"), (".ac3", "5.1")],
)
def test_lossy_files_keep_their_codec_and_each_channel_its_note(tmp_path, extension, layout):
    source, target = tones(tmp_path / f"a{extension}", rate=48_000, layout=layout), tmp_path / f"b{extension}"
    succeed("process", "declick", source, target)
    assert streams(source, "audio")[0]["codec_name"] == streams(target, "audio")[0]["codec_name"]
    before, after = samples(source), samples(target)
    assert abs(len(before) - len(after)) < 0.08 * 48_000
    notes = [np.abs(np.fft.rfft(x[24_000:72_000], axis=0)).argmax(axis=0).tolist() for x in (before, after)]
    assert notes[0] == notes[1]


@pytest.mark.parametrize("extension", [".flac", ".mp3", ".m4a"])
def test_tags_and_cover_art_are_kept(tmp_path, extension):
    cover, source, target = tmp_path / "cover.png", tmp_path / f"a{extension}", tmp_path / f"b{extension}"
    ffmpeg("-f", "lavfi", "-i", "color=red:s=32x32", "-frames", 1, cover)
    tones(
        source,
        "-i",
        cover,
        "-map",
        0,
        "-map",
        1,
        "-c:v",
        "copy",
        "-disposition:v",
        "attached_pic",
        "-metadata",
        "title=Été",
    )
    succeed("process", "declick", source, target)
    assert {key.lower(): value for key, value in probe(target)["format"]["tags"].items()}["title"] == "Été"
    assert [stream["codec_name"] for stream in streams(target, "video")] == ["png"]


def pictures(path):
    return ffmpeg("-i", path, "-map", "0:v", "-fps_mode", "passthrough", "-f", "md5", "-")


@pytest.mark.parametrize(
    ("before", "codec", "after"),
    [
        (".mkv", "flac", ".mkv"),
        (".mkv", "ac3", ".mp4"),
        (".mkv", "libopus", ".ts"),
        (".mp4", "aac", ".mp4"),
        (".mp4", "aac", ".mkv"),
        (".ts", "mp2", ".ts"),
        (".ts", "aac", ".mp4"),
    ],
)
def test_video_is_copied_in_sync(tmp_path, before, codec, after):
    source, target = film(tmp_path / f"a{before}", "-c:a", codec), tmp_path / f"b{after}"
    succeed("process", "laughremove", source, target)
    assert pictures(source) == pictures(target)
    assert lags(target) == pytest.approx(lags(source), abs=0.002)
    assert len(lags(target)) == 4


@pytest.fixture
def many_tracks(tmp_path):
    (tmp_path / "a.srt").write_text("1\n00:00:01,000 --> 00:00:02,000\nFish & <i>chips</i>\n")
    inputs = ["-i", film(tmp_path / "film.mkv"), "-i", tones(tmp_path / "b.flac", seconds=4), "-i", tmp_path / "a.srt"]
    ffmpeg(
        *inputs, "-map", 0, "-map", 1, "-map", 2, "-c", "copy", "-metadata:s:a:1", "language=fra", tmp_path / "a.mkv"
    )
    return tmp_path / "a.mkv"


@pytest.mark.parametrize("extension", [".mkv", ".mp4"])
def test_every_track_is_kept(many_tracks, tmp_path, extension):
    target = tmp_path / f"out{extension}"
    succeed("process", "declick", many_tracks, target)
    assert [stream["codec_type"] for stream in probe(target)["streams"]] == ["video", "audio", "audio", "subtitle"]
    assert streams(target, "audio")[1]["tags"]["language"] in ("fra", "fre")
    assert b"Fish & " in ffmpeg("-i", target, "-map", "0:s", "-f", "srt", "-")


def test_what_a_format_cannot_hold_is_named(many_tracks, tmp_path):
    said = succeed("process", "surroundpan", many_tracks, tmp_path / "out.mp3")
    assert all(
        words in said for words in ("track 1 (video", "track 3 (audio", "track 4 (subtitle", "mixed 5 channels to 2")
    )
    assert "resampled from 96000 to 48000" in succeed(
        "process", "declick", tones(tmp_path / "c.wav", rate=96_000), tmp_path / "c.mp3"
    )


def test_a_change_of_channels_half_way_is_named(tmp_path):
    parts = [tones(tmp_path / f"{layout}.ac3", layout=layout, rate=48_000).read_bytes() for layout in ("5.1", "stereo")]
    (tmp_path / "a.ac3").write_bytes(b"".join(parts))
    assert "changes its rate or channels" in succeed("process", "declick", tmp_path / "a.ac3", tmp_path / "b.flac")
    assert samples(tmp_path / "b.flac").shape == (pytest.approx(4 * 48_000, abs=3_000), 6)


def test_surroundpan_writes_five_channels(tmp_path):
    succeed("process", "surroundpan", "azimuth=110", tones(tmp_path / "a.wav", layout="mono"), tmp_path / "b.flac")
    assert [level(channel) > -30 for channel in samples(tmp_path / "b.flac").T] == [False, False, False, True, False]


@pytest.mark.parametrize("name", ["a b ! fakesink", 'l\'été "%s" $(x)', "-x", os.fsdecode(b"caf\xe9")])
def test_names_are_only_text(tmp_path, name):
    source = tones(tmp_path / "plain.wav").rename(tmp_path / f"{name}.wav")
    succeed("process", "declick", source, tmp_path / f"{name}.flac")
    succeed("play", "--audio-sink=fakesink", "declick", source)
    assert sorted(os.listdir(tmp_path)) == [f"{name}.flac", f"{name}.wav"]


def assert_refused(folder, reason, *arguments, name="process"):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    done = command(name, *arguments)
    assert done.returncode == 1
    assert len(done.stderr.splitlines()) == 1 and reason in done.stderr, done.stderr
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_bad_requests_get_one_line_and_change_nothing(tmp_path):
    good, out = tones(tmp_path / "good.wav"), tmp_path / "out.wav"
    (tmp_path / "empty.wav").touch()
    (tmp_path / "noise.wav").write_bytes(np.random.default_rng(1).bytes(20_000))
    (tmp_path / "notes.txt").write_text("Just some words, and no sound at all.\n" * 20)
    film(tmp_path / "silent.mp4", "-an")
    for reason, arguments in [
        ("does not exist", ["declick", tmp_path / "missing.wav", out]),
        ("is not a file", ["declick", tmp_path, out]),
        ("is empty", ["declick", tmp_path / "empty.wav", out]),
        ("damaged", ["declick", tmp_path / "noise.wav", out]),
        ("not audio", ["declick", tmp_path / "notes.txt", out]),
        ("has no audio", ["declick", tmp_path / "silent.mp4", out]),
        ("10 channels", ["declick", write_samples(tmp_path / "wide.wav", np.zeros((9000, 10))), out]),
        ("already exists", ["declick", good, good]),
        ("cannot write", ["declick", good, tmp_path / "nowhere/out.wav"]),
        ("cannot tell a format", ["declick", good, tmp_path / "out.xyz"]),
        ("cannot hold video/x-h264", ["declick", film(tmp_path / "film.mkv"), tmp_path / "out.webm"]),
        ("unknown element", ["filesink", good, out]),
        ("no property 'colour'", ["declick", "colour=red", good, out]),
        ("number from 0 to 1", ["declick", "sensitivity=2", good, out]),
        ("one of interpolate, patch", ["declick", "method=magic", good, out]),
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
