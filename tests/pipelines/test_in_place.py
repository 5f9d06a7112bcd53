"""`--in-place` and `undo`, on what may be somebody's only copy."""

import json
import os
import re
import resource
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest

from media import (
    RATE,
    STAGEHAND,
    command,
    ffmpeg,
    film,
    lags,
    level,
    names_in,
    probe,
    samples,
    streams,
    succeed,
    unix_only,
)

ADD = ["process", "--in-place", "laughremove"]
HALVE = ["process", "--in-place", "centercut", "mode=mix", "center-gain=0.5", "sides-gain=0.5"]


def run(*words):
    return subprocess.run(list(map(str, words)), check=True, capture_output=True, text=True).stdout


def contents(path):
    """Each stream with its packets, and what describes the whole."""
    entries = "packet=stream_index,pts,size,flags,data_hash"
    found = probe(path, "-show_chapters", "-show_entries", entries, "-show_data_hash", "md5")
    tracks = []
    for stream in found["streams"]:
        packets = [
            packet | {"stream_index": 0} for packet in found["packets"] if packet["stream_index"] == stream["index"]
        ]
        tracks.append(
            {key: stream.get(key) for key in ("codec_name", "tags", "disposition", "side_data_list")}
            | {"packets": packets}
        )
    return tracks, found["chapters"], found["format"].get("tags")


def defaults(path):
    return [track["disposition"]["default"] for track in streams(path, "audio")]


def start(*words, **options):
    return subprocess.Popen([*STAGEHAND, *map(str, words)], stderr=subprocess.PIPE, text=True, **options)


@pytest.fixture
def source(tmp_path, episode):
    (tmp_path / "show").mkdir()
    return shutil.copy(episode, tmp_path / "show/a.mkv")


@pytest.fixture(scope="module")
def long_episode(tmp_path_factory, episode):
    path = tmp_path_factory.mktemp("long") / "long.mkv"
    ffmpeg("-stream_loop", 7, "-i", episode, "-s", "160x120", "-c:v", "rawvideo", "-c:a", "copy", path)
    return path


@pytest.mark.parametrize(
    ("name", "options", "mkvmerge"),
    [
        ("a.mkv", ["-c:a", "aac"], None),
        ("a.mkv", ["-c:a", "ac3", "-reserve_index_space", 2000], None),
        ("a.mkv", ["-c:a", "flac", "-live", 1], None),
        ("a.mkv", ["-c:a", "ac3"], ["--compression", "0:zlib", "--timestamp-scale", 20_000, "--clusters-in-meta-seek"]),
        ("a.mkv", ["-c:a", "libopus"], ["--disable-track-statistics-tags", "--no-global-tags", "--no-track-tags"]),
        ("a.mp4", ["-c:a", "aac"], None),
        ("a.mp4", ["-c:a", "ac3", "-movflags", "+faststart"], None),
        ("a.mov", ["-c:a", "pcm_s16le", "-timecode", "01:00:00:00"], None),
    ],
)
def test_every_packet_stays_and_undo_takes_the_track_out(tmp_path, name, options, mkvmerge):
    (tmp_path / "chapters").write_text(";FFMETADATA1\ntitle=Show\n[CHAPTER]\nTIMEBASE=1/1\nSTART=1\nEND=3\ntitle=One\n")
    plain, source = film(tmp_path / "plain.mkv", "-c:a", "pcm_s16le", seconds=6), tmp_path / name
    tracks = ["-map", "0:v", "-map", "0:a", "-map", "0:a", "-c:v", "copy", "-metadata:s:a:1", "language=fra"]
    flags = ["-map_metadata", 1, "-disposition:a:0", 0, "-disposition:a:1", "default"]
    ffmpeg("-i", plain, "-i", tmp_path / "chapters", *tracks, *flags, *options, source)
    if mkvmerge:
        run(
            "mkvmerge",
            "-o",
            source,
            "--attach-file",
            tmp_path / "chapters",
            *mkvmerge,
            source.rename(tmp_path / "b.mkv"),
        )
    before = contents(source)

    succeed(*HALVE, source)
    after = contents(source)
    assert (
        all(track["packets"] in [new["packets"] for new in after[0]] for track in before[0]) and after[1:] == before[1:]
    )
    assert defaults(source) == [0, 0, 0, 1] and streams(source, "audio")[3]["tags"]["language"] in ("fra", "fre")
    assert level(samples(source, 3)) == pytest.approx(level(samples(source, 1)) - 6, abs=0.5)
    for track in (1, 3):
        ffmpeg(
            "-ss",
            2,
            "-i",
            source,
            "-map",
            "0:v",
            "-map",
            f"0:a:{track}",
            "-c:a",
            "pcm_s16le",
            tmp_path / f"{track}.nut",
        )
    assert np.abs(lags(tmp_path / "3.nut") - np.median(lags(tmp_path / "1.nut"))).max() < 0.003
    if name.endswith("mkv"):
        assert "Warning" not in run("mkvmerge", "-o", tmp_path / "remuxed.mkv", source)

    assert "1 file restored" in succeed("undo", source)
    assert contents(source) == before


def test_each_cue_still_names_its_key_frame(tmp_path):
    source = film(
        tmp_path / "a.mkv", "-c:a", "ac3", "-cluster_time_limit", 3000, "-cluster_size_limit", "1M", seconds=9
    )
    succeed(*HALVE, source)
    run("mkvextract", source, "cues", f"0:{tmp_path / 'cues'}")
    cues = re.findall(r"cluster_position=(\d+) relative_position=(\d+)", (tmp_path / "cues").read_text())
    data = source.read_bytes()
    starts = [int(cluster) + int(offset) for cluster, offset in cues]
    blocks = [at + 10 - data[at + 1].bit_length() for at in starts]
    assert len(blocks) >= 9 and all((data[at], data[at + 3]) == (0x81, 0x80) for at in blocks)


def test_a_rerun_needs_no_records_and_redo_replaces_the_track(source, episode):
    succeed(*ADD, source.parent)
    laugh = slice(4 * RATE, 5 * RATE)
    assert level(samples(source, 1)[laugh]) < level(samples(episode)[laugh]) - 15
    mark = json.loads(streams(source, "audio")[1]["tags"]["STAGEHAND_TRACK"])
    assert (mark["version"], mark["settings"]) == (1, "laughremove")

    finished = source.read_bytes()
    shutil.rmtree(os.environ["XDG_STATE_HOME"])
    assert "0 files written, 1 already there" in succeed(*ADD, source.parent)
    assert "out of date" in succeed(*ADD, "attenuation=6", source) and source.read_bytes() == finished
    assert "1 file written" in succeed(*ADD, "attenuation=6", "--redo", source)
    assert defaults(source) == [0, 1]
    assert level(samples(source, 1)[laugh]) == pytest.approx(level(samples(episode)[laugh]) - 6, abs=1)
    assert json.loads(command("scan", "--json", "laughremove", source).stdout)[0]["laughs"]["seconds"] > 4
    succeed("undo", source.parent)
    assert contents(source) == contents(episode)


@pytest.mark.parametrize("extension", ["mkv", "mp4", "ts"])
def test_nothing_is_filtered_twice(tmp_path, episode, extension):
    once, twice = tmp_path / f"once.{extension}", tmp_path / f"twice.{extension}"
    succeed("process", "--keep-original", "laughremove", episode, once)
    again = command("process", "--keep-original", "laughremove", once, twice)
    assert again.returncode == 1 and "already has" in again.stderr and not twice.exists()
    if extension != "ts":
        assert "0 files written" in succeed(*ADD, once) + succeed("process", "--sidecar", "laughremove", once)
        succeed("process", "--keep-original", "declick", once, twice)
        assert len(streams(twice, "audio")) == 3
        succeed("undo", twice)
        assert len(streams(twice, "audio")) == 1 and np.array_equal(samples(twice)[:RATE], samples(once, 1)[:RATE])


def test_a_mark_outlives_a_remux_and_a_later_version_is_left_alone(tmp_path, source):
    succeed(*ADD, source)
    remuxed = tmp_path / "remuxed.mkv"
    run("mkvmerge", "-o", remuxed, source)
    assert "1 file restored" in succeed("undo", remuxed) and len(streams(remuxed, "audio")) == 1
    source.write_bytes(later := source.read_bytes().replace(b'"version":1', b'"version":2'))
    for words in (["undo"], [*ADD, "--redo"]):
        assert "later version" in command(*words, source).stderr and source.read_bytes() == later


@unix_only
def test_the_owner_mode_attributes_and_links_carry_over(tmp_path, source, episode):
    if os.geteuid() == 0:
        os.chown(source, 1234, 5678)
    source.chmod(0o640)
    os.setxattr(source, "user.rating", b"5")
    (tmp_path / "seeded.mkv").hardlink_to(source)
    (tmp_path / "link.mkv").symlink_to(source)
    before = source.stat()
    assert "hard links" in succeed(*ADD, tmp_path / "link.mkv")
    after = source.stat()
    assert (after.st_uid, after.st_gid, after.st_mode) == (before.st_uid, before.st_gid, before.st_mode)
    assert os.getxattr(source, "user.rating") == b"5" and len(streams(source, "audio")) == 2
    assert (tmp_path / "link.mkv").is_symlink() and (tmp_path / "seeded.mkv").read_bytes() == episode.read_bytes()


def test_a_list_of_pauses_stays_with_an_episode_that_gets_a_track(source):
    succeed("scan", "--edl", "laughremove", source)
    for _ in range(2):
        succeed(*ADD, "--prune", source.parent)
    assert names_in(source.parent) == ["a.edl", "a.mkv"]


@pytest.mark.parametrize("kind", ["avi", "fragmented", "damaged", "cut"])
def test_a_file_that_cannot_be_kept_whole_is_left_alone_and_named(tmp_path, episode, kind):
    source = tmp_path / {"avi": "a.avi", "fragmented": "a.mp4"}.get(kind, "a.mkv")
    ffmpeg("-i", episode, "-c", "copy", *["-movflags", "frag_keyframe+delay_moov"] * (kind == "fragmented"), source)
    data = bytearray(source.read_bytes())
    if kind == "damaged":
        data[data.rindex(b"\0\0\1\xb6") + 6] ^= 1
    source.write_bytes(data := data[: len(data) // 2] if kind == "cut" else data)
    done = command(*ADD, source)
    assert done.returncode == 1 and source.name in done.stderr and "alone" in done.stderr
    assert source.read_bytes() == data and names_in(tmp_path) == [source.name]


def test_a_kill_at_any_moment_leaves_the_old_file_or_the_new_one(tmp_path, long_episode):
    source, old = tmp_path / "a.mkv", long_episode.read_bytes()
    source.write_bytes(old)
    began = time.monotonic()
    succeed(*ADD, source)
    seconds, size = time.monotonic() - began, source.stat().st_size
    for share in np.linspace(0.05, 1.1, 22):
        source.write_bytes(old)
        with start(*ADD, source) as killed:
            time.sleep(share * seconds)
            killed.kill()
        assert source.read_bytes() == old or source.stat().st_size == pytest.approx(size, abs=16)
    succeed(*ADD, source)
    assert names_in(tmp_path) == ["a.mkv"] and defaults(source) == [0, 1]


@unix_only
@pytest.mark.parametrize("share", [0.01, 0.5, 1.0])
def test_a_full_disk_leaves_the_old_file_and_nothing_else(tmp_path, long_episode, share):
    source = shutil.copy(long_episode, tmp_path / "a.mkv")
    limit = 2 * (int(share * source.stat().st_size),)
    done = command(*ADD, source, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit))
    assert done.returncode == 1 and "too large" in done.stderr
    assert names_in(tmp_path) == ["a.mkv"] and source.read_bytes() == long_episode.read_bytes()


def test_a_file_that_changes_meanwhile_is_left_alone(tmp_path, long_episode):
    source = shutil.copy(long_episode, tmp_path / "a.mkv")
    with start(*ADD, source) as work:
        while len(os.listdir(tmp_path)) == 1:
            assert work.poll() is None
        work.send_signal(signal.SIGSTOP)
        times = source.stat()
        with source.open("r+b") as file:
            file.write(b"\x1a")
        os.utime(source, ns=(times.st_atime_ns, times.st_mtime_ns))
        work.send_signal(signal.SIGCONT)
        assert "changed meanwhile" in work.stderr.read()
    assert names_in(tmp_path) == ["a.mkv"] and source.read_bytes() == long_episode.read_bytes()


@pytest.mark.parametrize("mode", ["--in-place", "--sidecar"])
def test_two_runs_at_once_do_each_file_once_and_both_succeed(tmp_path, episode, mode):
    sources = [shutil.copy(episode, tmp_path / f"{number}.mkv") for number in range(4)]
    runs = [start("process", mode, "--jobs=1", "laughremove", tmp_path) for _ in range(2)]
    said = [run.communicate()[1] for run in runs]
    assert [run.returncode for run in runs] == [0, 0], said
    assert sum(int(re.search(r"(\d+) files? written", text)[1]) for text in said) == 4
    assert sum(len(streams(path, "audio")) for path in tmp_path.iterdir()) == 2 * len(sources)
