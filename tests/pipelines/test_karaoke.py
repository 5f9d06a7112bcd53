"""Karaoke's own files, and changes of key."""

import zipfile

import numpy as np
import pytest
from scipy import signal

from media import FLASHES, RATE, command, ffmpeg, level, names_in, probe, samples, succeed, tones, write_samples

SONG = (
    "#TITLE:Song\r\n#ARTIST:Band\r\n#MP3:café.MP3\r\n#VIDEO:clip.mp4\r\n#BPM:200\r\n: 0 4 5 la\r\n* 4 4 -1  di\r\nE\r\n"
)


@pytest.fixture
def song(tmp_path, scenes):
    (tmp_path / "songs").mkdir()
    ffmpeg("-i", write_samples(tmp_path / "song.wav", sum(scenes["vocalcancel"])), "-t", 4, tmp_path / "songs/Café.mp3")
    return tmp_path / "songs/Café.mp3"


def pitch(path):
    return np.abs(np.fft.rfft(samples(path)[RATE // 2 :][:RATE, 0])).argmax()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252"])
def test_an_ultrastar_folder_stays_playable_and_gains_a_backing(tmp_path, song, encoding):
    song.with_name("Song.txt").write_bytes(SONG.encode(encoding))
    ffmpeg("-f", "lavfi", "-i", FLASHES, "-t", 1, song.with_name("clip.mp4"))
    out = tmp_path / "out"
    for _ in range(2):
        assert "out of date" not in succeed("karaoke", "--output-dir", out, song.parent)
    assert names_in(out) == ["Café [INSTR].mp3", "Café.mp3", "Song.txt", "clip.mp4"]
    assert (out / "Song.txt").read_bytes() == SONG.replace("#MP3", "#INSTRUMENTAL:café [INSTR].mp3\r\n#MP3").encode(
        encoding
    )
    assert (out / "Café.mp3").read_bytes() == song.read_bytes()
    assert level(samples(out / "Café [INSTR].mp3")) < level(samples(song)) - 1


def test_a_new_key_moves_an_ultrastar_songs_notes_and_all_its_audio(tmp_path):
    (tmp_path / "songs").mkdir()
    for name in ("Café.mp3", "own.mp3"):
        tones(tmp_path / "songs" / name, rate=RATE)
    text = SONG.replace("#BPM", "#INSTRUMENTAL:own.mp3\r\n#BPM")
    (tmp_path / "songs/Song.txt").write_bytes(text.encode())
    out = tmp_path / "out"
    succeed("karaoke", "--output-dir", out, tmp_path / "songs")
    succeed("karaoke", "--key", 2, "--redo", "--output-dir", out, tmp_path / "songs")
    assert names_in(out) == ["Café.mp3", "Song.txt", "own.mp3"]
    assert (out / "Song.txt").read_bytes() == text.replace("4 5 la", "4 7 la").replace("-1  di", "1  di").encode()
    assert [pitch(out / name) for name in ("Café.mp3", "own.mp3")] == pytest.approx([337, 337], abs=4)


def test_lyrics_go_along_and_replace_nothing(tmp_path, song):
    song.with_suffix(".CDG").write_bytes(b"pictures")
    song.with_suffix(".lrc").write_text("words")
    (tmp_path / "out.lrc").write_text("mine")
    assert "kept" in succeed("karaoke", song, tmp_path / "out.mp3")
    assert (tmp_path / "out.CDG").read_bytes() == b"pictures" and (tmp_path / "out.lrc").read_text() == "mine"


def zipped(path, entries):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in entries.items():
            archive.writestr(name, content)
    return path


def test_mp3_and_cdg_in_a_zip_come_out_as_such_a_zip(tmp_path, song):
    others = {"../Café.cdg": b"pictures" * 99, "__MACOSX/._Café.mp3": b"junk"}
    (tmp_path / "zips").mkdir()
    source = zipped(tmp_path / "zips/in.zip", {"../Café.mp3": song.read_bytes()} | others)
    succeed("karaoke", source, tmp_path / "zips/out.zip")
    succeed("karaoke", song, tmp_path / "expected.mp3")
    with zipfile.ZipFile(tmp_path / "zips/out.zip") as archive:
        entries = {name: archive.read(name) for name in archive.namelist()}
    assert entries == {"../Café.mp3": (tmp_path / "expected.mp3").read_bytes()} | others
    succeed("karaoke", "--output-dir", tmp_path / "batch", tmp_path / "zips")
    assert names_in(tmp_path / "batch") == names_in(tmp_path / "zips") == ["in.zip", "out.zip"]


@pytest.mark.parametrize(
    ("entries", "reason"),
    [
        ({"a.mp3": b"x"}, "no .cdg"),
        ({"a.mp3": b"x", "b.mp3": b"x", "a.cdg": b""}, "2 audio files"),
        ({"a.mp3": b"no audio", "a.cdg": b""}, 'cannot filter "a.mp3"'),
        ({f"{number}.cdg": b"" for number in range(101)}, "100 entries"),
        (None, "as a zip"),
    ],
)
def test_another_zip_is_refused(tmp_path, entries, reason):
    source = zipped(tmp_path / "in.zip", entries or {})
    if not entries:
        source.write_bytes(b"not a zip")
    done = command("karaoke", source, tmp_path / "out.zip")
    assert done.returncode == 1 and reason in done.stderr and names_in(tmp_path) == ["in.zip"]


@pytest.mark.parametrize(
    ("name", "tag", "result"),
    [
        ("in.mp3", "TKEY", "out.mp3"),
        ("in.flac", "INITIALKEY", "out.flac"),
        ("in.ogg", "KEY", "out.ogg"),
        ("in.mka", "INITIAL_KEY", "out.mka"),
        ("in.flac", "INITIALKEY", "out.mp3"),
    ],
)
def test_a_key_tag_follows_the_shift(tmp_path, name, tag, result):
    def keys(path):
        found = probe(path)
        return {part["tags"][tag] for part in [found["format"], *found["streams"]] if tag in part.get("tags", {})}

    source = tones(tmp_path / name, "-metadata", f"{tag}=Am")
    for shift, expected in ((2, {"Bm"}), (0, {"Am"}), (0.5, set())):
        succeed("karaoke", "--redo", "--key", shift, source, tmp_path / result)
        assert keys(tmp_path / result) == expected


def test_a_gapless_album_has_no_clicks_in_another_key(tmp_path):
    t = np.arange(3 * RATE)[:, None] / RATE
    album = sum(0.1 * np.sin(2 * np.pi * hertz * t) for hertz in (131, 196, 330)) * np.ones(2)
    tracks = []
    for number, track in enumerate(np.split(album, [RATE + 17])):
        succeed("karaoke", "--key", 2, write_samples(tmp_path / f"{number}.wav", track), tmp_path / f"up-{number}.wav")
        tracks.append(samples(tmp_path / f"up-{number}.wav"))
    treble = signal.sosfilt(signal.butter(8, 5000, "high", fs=RATE, output="sos"), np.concatenate(tracks), axis=0)
    assert len(treble) == len(album) and np.abs(treble[RATE // 2 : 2 * RATE]).max() < 10 ** (-70 / 20)


@pytest.mark.parametrize("music_channel, music_beside_singer", [(0, 1.0), (1, 0.7), (0, 0.0)])
def test_a_multiplex_track_gives_its_music_untouched(tmp_path, scenes, music_channel, music_beside_singer):
    music, singer = (part.mean(axis=1) for part in scenes["vocalcancel"])
    # The singer comes in after a long introduction.
    music, singer = np.tile(music, 3), np.concatenate([np.zeros(2 * len(singer)), singer])
    track = np.roll(np.stack([music, music_beside_singer * music + singer], axis=1), music_channel, axis=1)
    said = succeed("karaoke", "--guide=off", write_samples(tmp_path / "in.wav", track), tmp_path / "out.wav")
    assert f"its {['left', 'right'][music_channel]} channel" in said
    assert np.abs(samples(tmp_path / "out.wav") - music[:, None]).max() < 1e-6


def test_stereo_with_a_singer_at_one_side_is_no_multiplex_track(tmp_path, scenes):
    music, singer = (part.mean(axis=1) for part in scenes["vocalcancel"])
    other_music = np.roll(music, RATE // 3)
    for index, track in enumerate([[music, other_music + singer], [music + 0.4 * singer, music + singer]]):
        source = write_samples(tmp_path / f"{index}.wav", np.stack(track, axis=1))
        assert "multiplex" not in succeed("karaoke", source, tmp_path / f"out{index}.wav").replace(str(tmp_path), "")
