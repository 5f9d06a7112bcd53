"""What FFmpeg does not see of a file is kept or named, and odd files are taken."""

import re
import struct
import subprocess

import numpy as np
import pytest

from media import FLASHES, command, ffmpeg, film, lags, probe, samples, streams, succeed, tones

BYPASS = ["declick", "bypass=true"]
HALVE = ["centercut", "mode=mix", "center-gain=0.5", "sides-gain=0.5"]


def copied(source, *words):
    result = source.with_stem("out")
    return result, succeed("process", "--quiet", *(words or BYPASS), source, result)


def run(*words):
    return subprocess.run(list(map(str, words)), check=True, capture_output=True, text=True).stdout


@pytest.mark.parametrize("options", [[], ["--keep-original"]])
def test_matroska_keeps_editions_tags_languages_cropping_and_unknown_subtitles(tmp_path, options):
    def chapter(title, inside=""):
        times = "<ChapterTimeStart>00:00:01</ChapterTimeStart><ChapterTimeEnd>00:00:02</ChapterTimeEnd>"
        return f"<ChapterAtom>{times}<ChapterDisplay><ChapterString>{title}</ChapterString></ChapterDisplay>{inside}</ChapterAtom>"  # noqa: E501

    edition = "<EditionEntry><EditionFlagOrdered>1</EditionFlagOrdered>{}</EditionEntry>".format
    simple = "<Simple><Name>{}</Name><String>{}</String></Simple>".format
    tag = "<Tag><Targets><TargetTypeValue>{}</TargetTypeValue></Targets>{}</Tag>".format
    texts = {
        "chapters.xml": f"<Chapters>{edition(chapter('A', chapter('B')))}{edition(chapter('C'))}</Chapters>",
        "tags.xml": f"<Tags>{tag(70, simple('TITLE', 'Show'))}{tag(50, simple('ACTOR', 'Ann') + simple('ACTOR', 'Bo'))}</Tags>",  # noqa: E501
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(f'<?xml version="1.0"?>{text}')
    (tmp_path / "words.vtt").write_text("WEBVTT\n\n00:01.000 --> 00:02.000\nGood evening\n")
    source = tmp_path / "in.mkv"
    extras = ["--chapters", tmp_path / "chapters.xml", "--global-tags", tmp_path / "tags.xml"]
    extras += ["--attach-file", tmp_path / "tags.xml", "--language", "1:pt-BR", "--cropping", "0:2,4,6,8"]
    run("mkvmerge", "-o", source, *extras, film(tmp_path / "plain.mkv", "-c:a", "flac"), tmp_path / "words.vtt")

    result, said = copied(source, *options, *BYPASS)
    assert said == ""
    assert run("mkvextract", result, "chapters") == run("mkvextract", source, "chapters")
    assert all(f"<String>{text}</String>" in run("mkvextract", result, "tags") for text in ("Show", "Ann", "Bo"))
    described = run("mkvmerge", "-J", result)
    assert all(text in described for text in ("2,4,6,8", "S_TEXT/WEBVTT", "tags.xml", '"warnings": []'))
    assert described.count("pt-BR") == 1 + len(options) and b"Good evening" in result.read_bytes()
    assert np.array_equal(samples(result), samples(source))
    assert "editions" in succeed("process", *BYPASS, source, tmp_path / "out.mka.mp4")


def test_flac_keeps_its_blocks_and_every_comment(tmp_path):
    plain = tones(
        tmp_path / "plain.flac", "-metadata", "XOMMENT=Ripped", "-metadata", "XRTIST=A", "-metadata", "artist=B"
    )
    whole = plain.read_bytes().replace(b"XOMMENT", b"COMMENT").replace(b"XRTIST", b"artist")
    block = b"\x02\x00\x00\x08testdata"
    source = tmp_path / "in.flac"
    source.write_bytes(whole[:42] + block + whole[42:])
    result, said = copied(source)
    assert all(part in result.read_bytes() for part in (block, b"COMMENT=Ripped", b"artist=A", b"artist=B"))
    assert said == "" and np.array_equal(samples(result), samples(source))


def atom(name, content):
    return struct.pack(">I", 8 + len(content)) + name + content


def test_mp4_keeps_its_track_names_its_fast_start_and_a_phones_keys(tmp_path):
    options = ["-c:a", "alac", "-metadata:s:a", "title=Commentary", "-movflags", "+faststart"]
    source = film(tmp_path / "in.mp4", *options, seconds=2)
    result, said = copied(source)
    data = result.read_bytes()
    assert said == "" and atom(b"name", b"Commentary") in data and data.index(b"moov") < data.index(b"mdat")
    assert ffmpeg("-i", result, "-an", "-f", "md5", "-") == ffmpeg("-i", source, "-an", "-f", "md5", "-")
    succeed("process", *BYPASS, source, tmp_path / "out.mkv")
    assert streams(tmp_path / "out.mkv", "audio")[0]["tags"]["title"] == "Commentary"

    keys = atom(b"keys", struct.pack(">II", 0, 1) + atom(b"mdta", b"com.android.capture.fps"))
    items = atom(b"ilst", atom(struct.pack(">I", 1), atom(b"data", struct.pack(">IIf", 23, 0, 120))))
    meta = atom(b"meta", atom(b"hdlr", bytes(8) + b"mdta" + bytes(14)) + keys + items)
    whole = bytearray(film(tmp_path / "plain.mov", "-c:a", "alac", seconds=1).read_bytes() + meta)
    struct.pack_into(">I", whole, whole.rindex(b"moov") - 4, len(whole) - whole.rindex(b"moov") + 4)
    (tmp_path / "in.mov").write_bytes(whole)
    result, said = copied(tmp_path / "in.mov")
    assert said == "" and meta in result.read_bytes() and result.read_bytes().count(b"capture.fps") == 1


@pytest.mark.parametrize("version", [2, 3, 4])
def test_mp3_keeps_repeated_frames_and_lyrics_while_its_gain_changes(tmp_path, version):
    def frame(name, content):
        return (
            name[:3] + len(content).to_bytes(3) + content
            if version == 2
            else name + struct.pack(">IH", len(content), 0) + content
        )

    kept = b"".join(frame(b"TXXX", b"\0ARTISTS\0" + name) for name in (b"Ann", b"Bo")) + frame(b"TCMP", b"\x001")
    body = kept + frame(b"TXXX", b"\1" + "replaygain_track_gain\0".encode("utf-16") + "+9.00 dB".encode("utf-16"))
    lyrics = b"LYRICSBEGINLYR00005Hello000024LYRICS200" + b"TAG" + bytes(125)
    audio = tones(tmp_path / "bare.mp3", "-id3v2_version", 0).read_bytes()
    source = tmp_path / "in.mp3"
    source.write_bytes(b"ID3" + bytes([version, 0, 0, 0, 0, len(body) >> 7, len(body) & 127]) + body + audio + lyrics)
    result, _ = copied(source, *HALVE)
    assert kept in result.read_bytes() and result.read_bytes().endswith(lyrics)
    assert 0 < float(probe(result)["format"]["tags"]["replaygain_track_gain"].split()[0]) < 5
    said = succeed("process", *BYPASS, source, tmp_path / "out.flac")
    assert "Lyrics3" in said and "repeated" in said


def test_flac_keeps_an_id3v1_tag_and_is_refused_past_the_limit(tmp_path):
    whole, source = tones(tmp_path / "plain.flac").read_bytes(), tmp_path / "in.flac"
    source.write_bytes(whole + (tag := b"TAG" + b"Old title".ljust(125, b"\0")))
    assert copied(source)[0].read_bytes().endswith(tag)
    source.write_bytes(whole[:42] + 5 * (b"\2" + (15 << 20).to_bytes(3) + bytes(15 << 20)) + whole[42:])
    for name in ("large.flac", "large.wav"):
        assert "limit of 64 MB" in command("process", *BYPASS, source, tmp_path / name).stderr


def test_m4a_keeps_every_item(tmp_path):
    values = (atom(b"data", struct.pack(">II", 1, 0) + name) for name in (b"Ann", b"Bo"))
    items = atom(b"\xa9ART", b"".join(values)) + atom(b"tmpo", atom(b"data", struct.pack(">IIH", 21, 0, 120)))
    whole = bytearray(tones(tmp_path / "plain.m4a").read_bytes() + items)
    for name in (b"moov", b"udta", b"meta", b"ilst"):
        start = whole.rindex(name) - 4
        struct.pack_into(">I", whole, start, len(whole) - start)
    (tmp_path / "in.m4a").write_bytes(whole)
    assert items in copied(tmp_path / "in.m4a")[0].read_bytes()
    assert "tmpo" in succeed("process", *BYPASS, tmp_path / "in.m4a", tmp_path / "out.flac")


def test_aiff_keeps_its_markers_and_tags(tmp_path):
    marker = b"MARK" + struct.pack(">IHHI", 14, 1, 1, 500) + b"\x05Verse"
    form = tones(tmp_path / "plain.aiff", "-write_id3v2", 1, "-metadata", "album=Live").read_bytes()[8:] + marker
    (tmp_path / "in.aiff").write_bytes(b"FORM" + struct.pack(">I", len(form)) + form)
    result, said = copied(tmp_path / "in.aiff")
    assert said == "" and marker in result.read_bytes() and probe(result)["format"]["tags"]["album"] == "Live"


def chapters_of(path):
    found = probe(path, "-show_chapters")["chapters"]
    return [(round(float(chapter["start_time"]), 1), chapter.get("tags", {}).get("title")) for chapter in found]


@pytest.mark.parametrize("extension", ["ogg", "opus"])
def test_ogg_keeps_its_chapters_and_makes_chapters_of_a_chain(tmp_path, extension):
    marks = ["-metadata", "CHAPTER000=00:00:00.000", "-metadata", "CHAPTER001=00:00:01.700"]
    book = tones(tmp_path / f"book.{extension}", *marks)
    succeed("process", *BYPASS, book, tmp_path / "other.oga")
    assert chapters_of(copied(book)[0]) == chapters_of(tmp_path / "other.oga") == [(0, None), (1.7, None)]

    songs = [tones(tmp_path / f"{title}.{extension}", "-metadata", f"title={title}") for title in ("Morning", "Night")]
    (tmp_path / "radio").mkdir()
    chain = tmp_path / f"radio/in.{extension}"
    chain.write_bytes(b"".join(song.read_bytes() for song in songs))
    assert chapters_of(copied(chain)[0]) == [(0, "Morning"), (2, "Night")]


@pytest.mark.parametrize(
    ("name", "extension"),
    [(f"in.{extension}", extension) for extension in ("flac", "mp3", "ogg", "mka", "wv")]
    + [("in.flac", extension) for extension in ("mp3", "ogg", "m4a", "mka", "wv")]
    + [("in.wv", "flac")],
)
def test_replay_gain_is_measured_again_only_if_it_has_become_wrong(tmp_path, name, extension):
    def gains(path):
        tags = probe(path)["format"].get("tags", {}) | streams(path, "audio")[0].get("tags", {})
        return {key.lower(): value for key, value in tags.items() if key.lower().startswith("replaygain")}

    old = {"replaygain_track_gain": "-1.00 dB", "replaygain_album_gain": "-2.00 dB"}
    source = tones(tmp_path / name, *(word for item in old.items() for word in ("-metadata", "=".join(item).upper())))
    succeed("process", *BYPASS, source, source.with_stem("same"))
    assert gains(source.with_stem("same")) == gains(source) and len(gains(source)) == 2

    result = tmp_path / f"out.{extension}"
    said = succeed("process", *HALVE, source, result)
    meter = ["ffmpeg", "-nostdin", "-i", result, "-af", "ebur128", "-f", "null", "-"]
    lufs = float(re.findall(r"I: +(\S+) LUFS", subprocess.run(meter, capture_output=True, text=True).stderr)[-1])
    assert "ReplayGain" in said and list(gains(result)) == ["replaygain_track_gain"]
    # The audio is measured before its encoder, and LAME lowers it by 0.45 dB at this bit rate.
    assert float(gains(result)["replaygain_track_gain"].split()[0]) == pytest.approx(-18 - lufs, abs=0.5)


def test_a_long_dropout_of_the_sound_leaves_it_in_sync(tmp_path):
    source = film(tmp_path / "in.ts", "-c:a", "ac3", "-af", "aselect='not(between(t,2,17))'", seconds=21)
    assert "with silence" in succeed("process", *BYPASS, source, tmp_path / "out.mkv")
    assert len(samples(tmp_path / "out.mkv")) / 48_000 == pytest.approx(21, abs=0.1)
    assert np.abs(lags(tmp_path / "out.mkv")).max() < 0.01


def test_vorbis_keeps_its_bit_rate(tmp_path):
    music = "anoisesrc=c=pink:a=0.3:d=4:seed=1,aformat=channel_layouts=stereo,haas"
    ffmpeg("-f", "lavfi", "-i", music, "-q:a", 5, tmp_path / "in.ogg")
    assert copied(tmp_path / "in.ogg")[0].stat().st_size == pytest.approx(
        (tmp_path / "in.ogg").stat().st_size, rel=0.07
    )


def test_a_damaged_last_frame_is_named(tmp_path):
    whole = tones(tmp_path / "whole.ac3").read_bytes()
    (tmp_path / "in.ac3").write_bytes(whole[:-300] + bytes(300))
    assert "damaged last" in copied(tmp_path / "in.ac3")[1]


def test_joined_mp3_files_are_taken_whole(tmp_path):
    part = tones(tmp_path / "part.mp3", "-metadata", "title=Part", "-write_id3v1", 1).read_bytes()
    (tmp_path / "in.mp3").write_bytes(3 * part)
    assert len(samples(copied(tmp_path / "in.mp3")[0])) / 44_100 == pytest.approx(6.1, abs=0.1)


@pytest.mark.parametrize("frames", [45, 46, 47])
def test_a_phones_video_whose_sound_starts_late_is_taken(tmp_path, frames):
    inputs = ["-f", "lavfi", "-t", 2, "-i", FLASHES, "-f", "lavfi", "-i", "sine=r=48000:d=3", "-c:v", "mpeg4"]
    ffmpeg(*inputs, "-af", f"atrim=end_sample={frames * 1024},asetpts=PTS+2032", tmp_path / "in.mp4")
    lengths = [len(samples(path)) for path in (tmp_path / "in.mp4", copied(tmp_path / "in.mp4")[0])]
    # The new encoder's priming stands before the sound, where FFmpeg plays it.
    assert lengths[0] <= lengths[1] <= lengths[0] + 1_024


def test_amr_in_3gp_becomes_aac(tmp_path):
    (tmp_path / "voice.amr").write_bytes(b"#!AMR\n" + (b"\x3c" + bytes(range(31))) * 50)
    ffmpeg("-i", tmp_path / "voice.amr", "-c", "copy", tmp_path / "in.3gp")
    assert streams(copied(tmp_path / "in.3gp")[0], "audio")[0]["codec_name"] in ("aac", "amr_nb")


@pytest.mark.parametrize("extension", ["w64", "caf", "aiff"])
def test_half_a_file_is_refused(tmp_path, extension):
    whole = tones(tmp_path / f"whole.{extension}", "-metadata", "title=Kept")
    assert copied(whole)[1] == ""
    (tmp_path / f"in.{extension}").write_bytes(whole.read_bytes()[:100_000])
    done = command("process", *BYPASS, tmp_path / f"in.{extension}", tmp_path / "half.wav")
    assert done.returncode == 1 and "cut off" in done.stderr


def test_a_timecode_track_that_is_kept_is_not_said_to_be_lost(tmp_path):
    result, said = copied(film(tmp_path / "in.mp4", "-timecode", "01:02:03:04", seconds=1))
    assert "left out" not in said and streams(result, "data")[0]["tags"]["timecode"] == "01:02:03:04"
