"""`stagehand process` changes a file's audio, and nothing else."""

import os
import subprocess

import numpy as np
import pytest

from media import ffmpeg, film, lags, level, need_in_ffmpeg, notes, probe, samples, streams, succeed, tones, unix_only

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
        ("a.m4a", ["-c:a", "alac", "-sample_fmt", "s16p"], {}),
        ("a.wv", ["-sample_fmt", "s32p"], {}),
        ("a.tta", [], {}),
        ("a.caf", [], {}),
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


def bit_rate(path):
    packets = probe(path, "-show_packets", "-select_streams", "a")["packets"]
    return sum(int(packet["size"]) for packet in packets) / len(samples(path))


@pytest.mark.parametrize(
    ("name", "layout", "options", "slack"),
    [
        ("a.mp3", "mono", ["-b:a", "96k"], 0),
        ("a.mp3", "stereo", ["-b:a", "320k"], 0),
        ("a.ogg", "stereo", [], 0),
        ("a.opus", "5.1", [], 0),
        ("a.m4a", "stereo", [], 1024),
        ("a.m4a", "5.1", [], 1024),
        ("a.m4a", "5.1(side)", [], 1024),
        ("a.aac", "stereo", [], 1024),
        ("a.ac3", "5.1", ["-b:a", "384k"], 0),
        ("a.eac3", "5.1", ["-b:a", "640k"], 0),
        ("a.mp2", "stereo", ["-b:a", "160k"], 0),
        ("a.wma", "stereo", [], 2048),
    ],
)
def test_lossy_files_keep_their_codec_length_and_bit_rate(tmp_path, name, layout, options, slack):
    source, target = tones(tmp_path / name, *options, rate=48_000, layout=layout, seconds=2.01), tmp_path / f"b{name}"
    succeed("process", "declick", source, target)
    before, after = (streams(path, "audio")[0] for path in (source, target))
    assert all(before.get(field) == after.get(field) for field in ("codec_name", "channel_layout"))
    assert abs(len(samples(source)) - len(samples(target))) <= slack
    assert notes(source) == notes(target)
    assert bit_rate(target) == pytest.approx(bit_rate(source), rel=0.01 if options else 0.35)


def test_wide_stereo_survives_aac(tmp_path):
    source, target = tmp_path / "a.m4a", tmp_path / "b.m4a"
    noises = "anoisesrc=c=pink:r=48000:d=3:seed=1[a];anoisesrc=c=pink:r=48000:d=3:seed=2[b];[a][b]amerge,lowpass=4000"
    ffmpeg("-filter_complex", noises, "-b:a", "256k", source)
    succeed("process", *UNTOUCHED, source, target)
    before, after = samples(source)[:140_000], samples(target)[:140_000]
    assert level(before) - level(after - before) > 20


def test_dialnorm_is_kept(tmp_path):
    succeed("process", "declick", tones(tmp_path / "a.ac3", "-dialnorm", -24), tmp_path / "b.ac3")
    before, after = (samples(path) for path in (tmp_path / "a.ac3", tmp_path / "b.ac3"))
    levelled = [ffmpeg("-target_level", -31, "-i", tmp_path / name, "-f", "f64le", "-") for name in ("a.ac3", "b.ac3")]
    assert level(after) == pytest.approx(level(before), abs=0.2)
    assert [level(np.frombuffer(x)) - level(before) for x in levelled] == pytest.approx([-7, -7], abs=0.3)


def test_a_codec_that_cannot_be_written_becomes_lossless(tmp_path):
    source = tones(tmp_path / "a.mka", "-c:a", "truehd", "-strict", -2, rate=48_000, layout="5.1(side)")
    assert "truehd audio as flac" in succeed("process", *UNTOUCHED, source, tmp_path / "b.mka")
    assert np.array_equal(samples(source), samples(tmp_path / "b.mka"))


def test_the_codec_and_the_bit_rate_can_be_chosen(tmp_path):
    succeed("process", "--codec=mp3", "--bitrate=64k", "declick", tones(tmp_path / "a.flac"), tmp_path / "b.mka")
    assert [(track["codec_name"], track["bit_rate"]) for track in streams(tmp_path / "b.mka", "audio")] == [
        ("mp3", "64000")
    ]


@pytest.mark.parametrize("extension", [".flac", ".mp3", ".m4a", ".aiff"])
def test_tags_and_cover_art_are_kept(tmp_path, extension):
    cover, source, target = tmp_path / "cover.png", tmp_path / f"a{extension}", tmp_path / f"b{extension}"
    ffmpeg("-f", "lavfi", "-i", "color=red:s=32x32", "-frames", 1, cover)
    with_cover = ["-i", cover, "-map", 0, "-map", 1, "-c:v", "copy", "-disposition:v", "attached_pic"]
    tones(source, *with_cover, "-metadata", "title=Été", "-write_id3v2", 1)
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
        (".mkv", "libopus", ".mkv"),
        (".mov", "pcm_s16le", ".mov"),
        (".flv", "aac", ".flv"),
    ],
)
def test_video_is_copied_in_sync(tmp_path, before, codec, after):
    source, target = film(tmp_path / f"a{before}", "-c:a", codec), tmp_path / f"b{after}"
    succeed("process", "laughremove", source, target)
    assert pictures(source) == pictures(target)
    assert lags(target) == pytest.approx(lags(source), abs=0.002)
    assert len(lags(target)) == 4


@pytest.mark.parametrize(("before", "after"), [(".avi", ".avi"), (".avi", ".mkv"), (".mkv", ".mkv")])
def test_xvid_keeps_every_picture(tmp_path, before, after):
    need_in_ffmpeg("encoder", "libxvid")
    source = film(tmp_path / "a.avi", "-c:v", "libxvid", "-c:a", "libmp3lame")
    if before == ".mkv":
        subprocess.run(["mkvmerge", "-q", "-o", source.with_suffix(before), source], check=True)
    source, target = source.with_suffix(before), tmp_path / f"b{after}"
    succeed("process", "declick", source, target)
    assert pictures(source) == pictures(target)
    assert lags(target) == pytest.approx(lags(source), abs=0.041)


def test_a_gap_in_the_audio_stays_in_sync(tmp_path):
    source = film(tmp_path / "a.mkv", "-af", "aselect='not(between(t,1.6,2.2))'", "-c:a", "pcm_s16le")
    assert "with silence" in succeed("process", "laughremove", source, tmp_path / "b.mkv")
    assert lags(tmp_path / "b.mkv") == pytest.approx([0] * 4, abs=0.002)


def labels_of(path):
    """All that a file says of itself and its tracks, apart from how it was written."""
    found = probe(path, "-show_chapters", "-show_data_hash", "md5")

    def tags(holder):
        ignored = ("encoder", "duration", "bps", "number_of", "_statistics", "creation_time", "compatible_brands")
        return {
            key.lower(): text for key, text in holder.get("tags", {}).items() if not key.lower().startswith(ignored)
        }

    fields = ("codec_name", "disposition", "color_transfer", "side_data_list")
    tracks = [
        [tags(stream), stream.get("extradata_hash") if stream["codec_type"] == "attachment" else None]
        + [stream.get(field) for field in fields]
        for stream in found["streams"]
    ]
    return tags(found["format"]), [(chapter["start_time"], tags(chapter)) for chapter in found["chapters"]], tracks


def test_matroska_keeps_its_labels_fonts_chapters_and_hdr_levels(many_tracks, tmp_path):
    (tmp_path / "font.ttf").write_bytes(b"\0\1\0\0" + bytes(range(256)))
    (tmp_path / "chapters.txt").write_text("CHAPTER01=00:00:00.000\nCHAPTER01NAME=Opening\n")
    options = "--title Film --chapters chapters.txt --attach-file font.ttf --max-content-light 0:1000"
    options += " --max-frame-light 0:400 --colour-transfer-characteristics 0:16 --commentary-flag 2 --track-name 2:Talk"
    options += " --language 3:eng --hearing-impaired-flag 3 a.mkv --language 0:ger --forced-display-flag 0 a.srt"
    subprocess.run(["mkvmerge", "-q", "-o", "b.mkv", *options.split()], cwd=tmp_path, check=True)
    assert "left out" not in succeed("process", "declick", tmp_path / "b.mkv", tmp_path / "c.mkv")
    assert labels_of(tmp_path / "c.mkv") == labels_of(tmp_path / "b.mkv")


def test_mp4_keeps_its_rotation(tmp_path):
    ffmpeg("-i", film(tmp_path / "a.mp4"), "-c", "copy", "-metadata:s:v", "rotate=90", tmp_path / "b.mp4")
    succeed("process", "declick", tmp_path / "b.mp4", tmp_path / "c.mp4")
    assert labels_of(tmp_path / "c.mp4") == labels_of(tmp_path / "b.mp4")


@pytest.mark.parametrize("choice", ["2", "fr", "fre"])
def test_tracks_are_chosen_by_number_or_language(many_tracks, tmp_path, choice):
    succeed("process", "--tracks", choice, "declick", "output=removed", many_tracks, tmp_path / "b.mkv")
    assert np.array_equal(samples(tmp_path / "b.mkv", 0), samples(many_tracks, 0))
    assert level(samples(tmp_path / "b.mkv", 1)) < -80


@pytest.mark.parametrize("extension", [".mkv", ".mp4"])
def test_the_original_can_stay_beside_the_filtered_track(tmp_path, extension):
    source, target = film(tmp_path / f"a{extension}", "-c:a", "aac"), tmp_path / f"b{extension}"
    succeed("process", "--keep-original", "laughremove", "output=removed", source, target)
    filtered, original = streams(target, "audio")
    assert (filtered["disposition"]["default"], original["disposition"]["default"]) == (1, 0)
    assert "No laughs" in filtered["tags"].values()
    assert level(samples(target, 0)) < -80 and np.array_equal(samples(target, 1), samples(source))


def test_a_chain_runs_in_order(tmp_path):
    source = tones(tmp_path / "a.wav", layout="mono")
    succeed(
        "process", "surroundpan", "azimuth=30", "!", "centercut mode=mix sides-gain=0.5", source, tmp_path / "b.wav"
    )
    assert level(samples(tmp_path / "b.wav")[:, 0]) - level(samples(source)) == pytest.approx(-6, abs=0.1)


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


@unix_only
@pytest.mark.parametrize("name", ["a b ! fakesink", 'l\'été "%s" $(x)', "-x", os.fsdecode(b"caf\xe9")])
def test_names_are_only_text(tmp_path, name):
    source = tones(tmp_path / "plain.wav").rename(tmp_path / f"{name}.wav")
    succeed("process", "declick", source, tmp_path / f"{name}.flac")
    succeed("play", "--audio-sink=fakesink", "declick", source)
    assert sorted(os.listdir(tmp_path)) == [f"{name}.flac", f"{name}.wav"]
