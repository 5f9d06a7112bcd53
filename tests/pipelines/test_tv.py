"""`stagehand tv` between pipes: the audio changes, and nothing else does."""

import collections
import os
import re
import signal
import subprocess
import threading
from pathlib import Path

import numpy as np
import pytest

from media import BUILT, PIPELINES, command, ffmpeg, level, probe, streams
from transport import (
    AUDIO_PID,
    HALVE,
    NULL_PID,
    PACKET,
    VIDEO_PID,
    assert_halved,
    assert_in_sync,
    beep_level,
    broadcast,
    on_pid,
    other_packets,
    packets,
    pid_of,
    relayed,
    saved,
)


def times(path):
    return [packet["pts"] for packet in probe(path, "-show_packets", "-select_streams", "a")["packets"]]


@pytest.mark.parametrize(
    ("codec", "layout", "options"),
    [
        ("mp2", "mono", ["-b:a", "64k"]),
        ("mp2", "stereo", ["-b:a", "256k"]),
        ("ac3", "5.1", []),
        ("eac3", "stereo", ["-pes_payload_size", 4000]),
        ("aac", "5.1", []),
        ("aac", "stereo", ["-mpegts_flags", "latm"]),
    ],
)
def test_only_the_audio_changes_through_a_33_bit_wrap(tmp_path, codec, layout, options):
    data = broadcast(codec, *options, layout=layout, start=2**33 / 90_000 - 3.5)
    # Tables and tracks that no demuxer knows, such as a guide and splice marks.
    unknown = [bytes([0x47, 0x40, pid, 0x10]) + bytes(range(184)) for pid in (0x12, 0x86)]
    data = b"".join(packet + unknown[place % 2] * (place % 31 == 0) for place, packet in enumerate(packets(data)))
    output, _ = relayed(data)
    assert other_packets(output) == other_packets(data)

    source, target = saved(tmp_path, data), saved(tmp_path, output)
    before, after = (streams(path, "audio")[0] for path in (source, target))
    fields = ("codec_name", "channels", "sample_rate", "bit_rate")[: 3 if codec == "aac" else 4]
    assert all(before[field] == after[field] for field in fields) and times(source) == times(target)
    assert_in_sync(target, 3)
    assert_halved(target)


@pytest.mark.parametrize("codec", ["aac", "ac3"])
def test_a_constant_rate_keeps_every_other_packet_in_its_place(tmp_path, codec):
    noisy = ["-af", "aeval=val(0)+0.01*random(0)|0.01*random(1):c=same", "-b:a", "128k", "-muxrate", "600k"]
    data = broadcast(codec, *noisy, seconds=10)
    output, _ = relayed(data)
    assert abs(len(output) - len(data)) <= 4 * PACKET
    assert all(a == b for a, b in zip(packets(data), packets(output), strict=False) if pid_of(a) < AUDIO_PID)
    assert len(on_pid(output, AUDIO_PID)) == pytest.approx(len(on_pid(data, AUDIO_PID)), rel=0.1)
    assert len(on_pid(output, NULL_PID)) > 100


def test_aac_keeps_its_treble_and_its_stereo_image(tmp_path):
    # A tone on each side, close enough for intensity stereo to merge them, after a second of quiet.
    tones = "|".join(
        f"gte(t\\,1)*0.1*sin(2*PI*{hertz}*t)+0.003*random({side})" for side, hertz in enumerate((9000, 9100))
    )
    source = f"aevalsrc={tones}+gte(t\\,1)*0.1*sin(2*PI*17000*t):s=48000:d=4"
    encoding = ["-c:a", "aac", "-aac_is", 0, "-b:a", "256k", "-f", "mpegts", "-"]
    data = ffmpeg("-f", "lavfi", "-i", source, *encoding)
    before, after = (
        np.frombuffer(ffmpeg("-i", saved(tmp_path, stream), "-f", "f32le", "-"), "<f4")[: 2 * 3 * 48_000]
        for stream in (data, relayed(data)[0])
    )
    assert level(after - before / 2) < level(after) - 25


def test_lost_packets_and_garbage_are_survived(tmp_path):
    random, data = np.random.default_rng(1), packets(broadcast("aac", seconds=9))
    damaged = [packet for packet in data[: len(data) // 3] if random.random() > 0.1]
    output, said = relayed(b"".join([*damaged, random.bytes(1000), *data[len(data) // 3 :]])[77:], "--stats=99", *HALVE)
    assert_in_sync(saved(tmp_path, output), 5)
    assert re.search(r"\d+ packets, [1-9]\d* continuity errors, .* 1\d\d\d skipped bytes, .*delay 0\.\d+ s", said)


@pytest.mark.parametrize(
    ("first", "second", "options"),
    [("ac3", "ac3", []), ("mp2", "aac", []), ("aac", "eac3", ["-mpegts_start_pid", 900, "-tables_version", 1])],
)
def test_a_break_may_change_the_time_the_codec_the_channels_and_the_pids(tmp_path, first, second, options):
    parts = [broadcast(first, start=500), broadcast(second, *options, layout="5.1", start=20)]
    output, _ = relayed(b"".join(parts))
    assert other_packets(output, (AUDIO_PID, 901)) == other_packets(b"".join(parts), (AUDIO_PID, 901))
    # Each part starts with a table on PID 0x11.
    starts = [place for place, packet in enumerate(packets(output)) if pid_of(packet) == 0x11]
    later = saved(tmp_path, output[starts[len(on_pid(parts[0], 0x11))] * PACKET :])
    assert [(track["codec_name"], track["channels"]) for track in streams(later, "audio")] == [(second, 6)]
    assert_in_sync(later, 4)
    assert_halved(later)


@pytest.mark.parametrize(
    ("words", "filtered"), [([], [0, 1, 2]), (["--program=2"], [2]), (["--tracks=deu"], [1]), (["--tracks=1"], [0, 2])]
)
def test_programmes_and_tracks_are_chosen(tmp_path, words, filtered):
    tracks = ["-map", 0, "-map", 1, "-map", 1, "-map", 1, "-metadata:s:a:1", "language=ger"]
    data = broadcast("mp2", *tracks, "-program", "st=0:st=1:st=2", "-program", "st=3", seconds=2)
    output, _ = relayed(data, *words, *HALVE)
    for track in range(3):
        if track in filtered:
            assert_halved(saved(tmp_path, output), track)
        else:
            assert on_pid(output, AUDIO_PID + track) == on_pid(data, AUDIO_PID + track)


def scrambled(packet):
    return packet[:3] + bytes([packet[3] | 0x80]) + packet[4:] if pid_of(packet) == AUDIO_PID else packet


@pytest.mark.parametrize("kind", ["scrambled", "libopus", "libmp3lame"])
def test_audio_that_cannot_be_filtered_passes_with_one_warning(kind):
    data = b"".join(map(scrambled, packets(broadcast("mp2")))) if kind == "scrambled" else broadcast(kind)
    output, said = relayed(data)
    assert output == data and said.count("passes untouched") == 1


def test_filtering_goes_on_when_the_audio_recovers(tmp_path):
    data = packets(broadcast("mp2", seconds=6))
    middle = slice(len(data) // 6, len(data) // 2)
    data[middle] = map(scrambled, data[middle])
    output = packets(relayed(b"".join(data))[0])
    assert [packet for packet in output if packet[3] & 0x80] == [packet for packet in data if packet[3] & 0x80]
    assert_halved(saved(tmp_path, b"".join(output[middle.stop :])))
    assert beep_level(saved(tmp_path, b"".join(data[middle.stop :]))) > -14


def test_an_audio_track_that_stops_holds_nothing_up():
    data = packets(broadcast("mp2", seconds=20))
    data = b"".join(packet for place, packet in enumerate(data) if pid_of(packet) != AUDIO_PID or place < len(data) / 9)
    output, said = relayed(data, "--stats=99", "laughremove")
    assert on_pid(output, VIDEO_PID) == on_pid(data, VIDEO_PID)
    assert float(re.search(r"delay (\S+) s", said)[1]) < 2


def test_a_closed_reader_and_sigterm_are_clean_stops():
    data = broadcast("mp2")
    for stop in ("close", "signal"):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        with subprocess.Popen([PIPELINES / "tv", "declick", "-", "-"], bufsize=0, **pipes) as relay:
            relay.stdin.write(data[: 200 * PACKET])
            first = b"".join(relay.stdout.read(PACKET) for _ in range(120))
            if stop == "close":
                relay.stdout.close()
                relay.stdin.close()
            else:
                relay.send_signal(signal.SIGTERM)
                assert len(first + relay.stdout.read()) == 200 * PACKET
            assert relay.wait(30) == 0 and b"stopped" in relay.stderr.read()


def test_a_long_stream_has_flat_memory_and_no_drift(tmp_path):
    """Eight seconds hold a whole number of frames, so they can repeat. Each repeat is a jump in time."""
    repeats = 24 * 450 if os.environ.get("STAGEHAND_ENDURE") else 60
    data, sizes = broadcast("mp2", "-frames:a", 333, seconds=8), []

    def feed():
        for repeat in range(repeats):
            relay.stdin.write(data)
            if repeat in (repeats // 4, repeats - 1):
                sizes.append(int(re.search(r"RssAnon:\s+(\d+)", Path(f"/proc/{relay.pid}/status").read_text())[1]))
        relay.stdin.close()

    words = [BUILT / "stagehand", "tv", "laughremove", "!", *HALVE, "-", "-"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as relay:
        threading.Thread(target=feed).start()
        tail = b"".join(collections.deque(iter(lambda: relay.stdout.read(len(data)), b""), maxlen=2))
    print(f"grew by {sizes[1] - sizes[0]} kB in {repeats / 450:.1f} hours")
    last = tail[tail.rindex(data[: 4 * PACKET]) :]
    assert sizes[1] - sizes[0] < 2000 and other_packets(last) == other_packets(data)
    assert_in_sync(saved(tmp_path, last), 7)


def test_bad_ends_are_named_and_nothing_is_overwritten(tmp_path):
    source, text = saved(tmp_path, broadcast("mp2")), tmp_path / "notes.txt"
    text.write_text("Just some words.\n" * 100)
    for ends, reason in [
        (["udp://127.0.0.1", "-"], "the udp address is not of the form udp://HOST:PORT"),
        (["udp://127.0.0.1:port", "-"], "udp://HOST:PORT: invalid port number"),
        ([tmp_path / "missing.ts", "-"], "does not exist"),
        ([text, "-"], "not an MPEG transport stream"),
        ([source, text], "already exists"),
        ([source, tmp_path / "nowhere/new.ts"], "its folder does not exist"),
        ([source, tmp_path / "nowhere/index.m3u8"], "its folder does not exist"),
    ]:
        done = command("tv", "laughremove", *ends)
        assert done.returncode == 1 and done.stderr.startswith("tv: ") and reason in done.stderr
    assert text.read_text().startswith("Just")
    assert command("tv", *HALVE, source, tmp_path / "new.ts").returncode == 0
    assert ffmpeg("-i", tmp_path / "new.ts", "-f", "md5", "-") != ffmpeg("-i", source, "-f", "md5", "-")
