"""What `stagehand tv` gives a set-top box or a player: pacing, metadata, a second track, and HLS."""

import itertools
import re
import subprocess

import numpy as np
import pytest

from media import command, ffmpeg, film_inputs, need_in_ffmpeg, streams
from transport import (
    AUDIO_PID,
    HALVE,
    NULL_PID,
    PACKET,
    VIDEO_PID,
    assert_halved,
    beep_level,
    broadcast,
    on_pid,
    other_packets,
    packets,
    payload_of,
    pid_of,
    relayed,
    saved,
)

NOISE = ["-f", "lavfi", "-i", "anoisesrc=r=48000:a=0.2:seed=1,aformat=channel_layouts=stereo"]


def receiver(data, pid, rate):
    """By ISO/IEC 13818-1, 2.4.2: the most in the transport buffer and the main one, and the latest PES packet."""
    all_packets = packets(data)
    clocks = [
        (place, (int.from_bytes(packet[6:11], "big") >> 7) / 90_000)
        for place, packet in enumerate(all_packets)
        if packet[3] & 0x20 and packet[4] and packet[5] & 0x10
    ]
    own = [(place, packet) for place, packet in enumerate(all_packets) if pid_of(packet) == pid and packet[3] & 0x10]
    own = [(place, packet) for place, packet in own if clocks[0][0] < place < clocks[-1][0]]
    arrivals = np.interp([place for place, _ in own], *zip(*clocks, strict=True))
    gain = PACKET - 250_000 * 8 * PACKET / rate
    leaks = 250_000 * np.diff(arrivals) - (PACKET - gain)
    transport = max(itertools.accumulate(leaks, lambda level, leak: max(level - leak, 0) + gain, initial=gain))

    starts = [index for index, (_, packet) in enumerate(own) if packet[1] & 0x40]
    stamps = [int.from_bytes(payload_of(own[index][1])[9:14], "big") for index in starts]
    due = np.array([(x >> 33 & 7) << 30 | (x >> 17 & 0x7FFF) << 15 | x >> 1 & 0x7FFF for x in stamps]) / 90_000
    arrived = np.cumsum([len(payload_of(packet)) for _, packet in own])
    held = arrived[np.searchsorted(arrivals, due[1:]) - 1] - arrived[np.array(starts[1:]) - 1]
    return transport, held.max(), (arrivals[np.array(starts[1:]) - 1] - due[:-1]).max()


def spread_out(codec, rate, null_every):
    """As a broadcaster sends it: at a constant rate, with each frame's packets apart and just in time."""
    muxing = ["-muxrate", 400_000, "-muxdelay", 0.06, "-pes_payload_size", 0, "-pcr_period", 20, "-streamid", "0:257"]
    narrow = packets(ffmpeg(*NOISE, "-t", 3, "-c:a", codec, "-b:a", "192k", *muxing, "-f", "mpegts", "-"))
    null = bytes([0x47, 0x1F, 0xFF, 0x10]).ljust(PACKET, b"\xff")
    data = bytes([0x47, 0x03, 0x00, 0x20, 183]).ljust(PACKET, b"\0")
    spare = itertools.cycle([null] + [data] * (null_every - 1))
    wide = ([packet, *[null] * (rate // 400_000 - 1)] for packet in narrow)
    return b"".join(next(spare) if pid_of(packet) == NULL_PID else packet for part in wide for packet in part)


@pytest.mark.parametrize(("codec", "null_every"), [("mp2", 1), ("aac", 1), ("aac", 900)])
def test_audio_fits_a_receivers_buffers_and_is_in_time(codec, null_every):
    source = spread_out(codec, 8_000_000, null_every)
    before, after = (receiver(data, AUDIO_PID, 8_000_000) for data in (source, relayed(source)[0]))
    assert before[0] <= 512 and before[1] <= 3_584 and before[2] <= 0
    assert after[0] <= 512 and after[1] <= 3_584 and after[2] <= 0, (before, after)


@pytest.mark.parametrize("null_every", [1, 900])
def test_an_added_track_is_in_time_and_grows_the_rate_only_without_null_packets(null_every):
    source = spread_out("mp2", 8_000_000, null_every)
    output, said = relayed(source, "--keep-original", *HALVE)
    transport, held, late = receiver(output, 0x1E80, 8_000_000)
    assert transport <= 512 and held <= 3_584 and late <= 0
    assert ("its rate grows" in said) == (len(output) > len(source) + 8 * PACKET) == (null_every > 1)


def test_the_original_track_stays_and_players_switch_between_the_two(tmp_path):
    source = broadcast("ac3", "-metadata:s:a", "language=fra")
    output, _ = relayed(source, "--keep-original", *HALVE)
    assert all(on_pid(output, pid) == on_pid(source, pid) for pid in (VIDEO_PID, AUDIO_PID))
    result = saved(tmp_path, output)
    assert [(track["codec_name"], track["tags"]["language"]) for track in streams(result, "audio")] == [
        ("ac3", "fra")
    ] * 2
    for number in (1, 2):
        player = ["mpv", "--no-config", "--no-terminal", "--vo=null", "--ao=pcm", f"--aid={number}"]
        subprocess.run([*player, f"--ao-pcm-file={tmp_path}/{number}.wav", result], check=True, timeout=60)
    assert_halved(tmp_path / "2.wav")
    assert beep_level(tmp_path / "1.wav") == pytest.approx(beep_level(tmp_path / "2.wav") + 6, abs=0.5)


DOWNMIX = ["-dmix_mode", "loro", "-loro_cmixlev", 1, "-loro_surmixlev", 0.5, "-ltrt_cmixlev", 1, "-ltrt_surmixlev", 0.5]


@pytest.mark.parametrize(
    ("codec", "muxer", "layout", "options", "header"),
    [
        ("eac3", "eac3", "5.1", DOWNMIX, slice(2, 10)),
        ("ac3", "ac3", "5.1", DOWNMIX, slice(4, 11)),
        ("eac3", "eac3", "stereo", ["-audio_service_type", "vi"], slice(2, 8)),
        ("libtwolame", "mp2", "stereo", ["-error_protection", 1, "-mode", "dual_channel"], slice(1, 4)),
    ],
)
def test_frames_tell_a_receiver_what_they_did_in_tv_and_in_files(tmp_path, codec, muxer, layout, options, header):
    need_in_ffmpeg("encoder", codec)
    source = saved(tmp_path, broadcast(codec, *options, layout=layout, seconds=1))
    assert command("process", *HALVE, source, tmp_path / "copy.mkv").returncode == 0
    results = [source, saved(tmp_path, relayed(source.read_bytes())[0]), tmp_path / "copy.mkv"]
    old, *new = (ffmpeg("-i", path, "-c:a", "copy", "-f", muxer, "-") for path in results)
    assert all(frames != old and frames[header] == old[header] for frames in new)


@pytest.mark.parametrize("codec", ["ac3", "eac3"])
def test_a_change_of_dialnorm_in_mid_track_is_followed(tmp_path, codec):
    def dialnorms(frames):
        # In stereo at 192 kbit/s, a frame has 768 bytes, and the field starts at one of these bits.
        start = {"ac3": 54, "eac3": 45}[codec]
        return [int.from_bytes(frames[at : at + 8]) >> (59 - start) & 31 for at in range(0, len(frames), 768)]

    tone = ["-f", "lavfi", "-i", "sine=r=48000:d=2", "-ac", 2, "-b:a", "192k", "-copyright", 1, "-f", codec]
    source = tmp_path / f"in.{codec}"
    source.write_bytes(b"".join(ffmpeg(*tone, "-dialnorm", level, "-") for level in (-24, -18)))
    assert command("process", *HALVE, source, source.with_stem("out")).returncode == 0
    found = dialnorms(source.with_stem("out").read_bytes())
    assert found[:60] == [24] * 60 and found[-60:] == [18] * 60


@pytest.mark.parametrize(("before", "after"), [(4, 0), (0, 16)])
def test_longer_packets_are_relayed_as_plain_ones(before, after):
    source = broadcast("mp2", seconds=1)
    output, said = relayed(b"".join(bytes(before) + packet + bytes(after) for packet in packets(source)))
    assert output == relayed(source)[0] and f"{PACKET + before + after} bytes" in said


@pytest.mark.parametrize("missing", [0, 0x1000])
def test_a_stream_without_tables_gets_a_warning(missing):
    source = b"".join(other_packets(broadcast("mp2", seconds=1), [missing]))
    output, said = relayed(source, "--quiet", *HALVE)
    assert output == source and "passes untouched while the stream has no programme" in said


def test_repeated_packets_change_no_sound():
    source = broadcast("ac3", seconds=1)
    repeated = b"".join(packet * (1 + (pid_of(packet) == AUDIO_PID)) for packet in packets(source))
    assert relayed(repeated)[0] == relayed(source)[0]


def test_hls_holds_the_chosen_programme_and_marks_a_change_of_tracks(tmp_path):
    def multiplex(codec, start):
        programmes = ["-program", "program_num=1:st=0:st=1", "-program", "program_num=2:st=2:st=3"]
        muxing = ["-output_ts_offset", start, "-tables_version", start, "-f", "mpegts", "-"]
        return ffmpeg(*film_inputs(), *["-map", 0, "-map", 1] * 2, "-t", 2, "-c:a", codec, *programmes, *muxing)

    (tmp_path / "in.ts").write_bytes(multiplex("mp2", 0) + multiplex("ac3", 2))
    done = command("tv", "--program", 2, *HALVE, tmp_path / "in.ts", tmp_path / "out.m3u8")
    assert done.returncode == 0 and "all but 2 are left out" in done.stderr
    assert re.search(r"TARGETDURATION:6\n(.|\n)*#EXT-X-DISCONTINUITY\n", (tmp_path / "out.m3u8").read_text())
    for segment in tmp_path.glob("out-*.ts"):
        assert {pid_of(packet) for packet in packets(segment.read_bytes())} <= {0, 0x1001, 0x102, 0x103}
    assert_halved(min(tmp_path.glob("out-*.ts")))


def with_descriptor(data, descriptor):
    """Adds it to the last track of each PMT."""

    def rewritten(packet):
        section = packet[5 : 5 + 3 + packet[7] - 4]
        at = 12 + section[11]
        while at + 5 + section[at + 4] < len(section):
            at += 5 + section[at + 4]
        section = bytearray(section + descriptor)
        section[2] += len(descriptor)
        section[at + 4] += len(descriptor)
        crc = 0xFFFFFFFF
        for bit in np.unpackbits(np.array(section, np.uint8)).tolist():
            crc = (crc << 1 ^ 0x04C11DB7 * (crc >> 31 ^ bit)) & 0xFFFFFFFF
        return (packet[:5] + section + crc.to_bytes(4)).ljust(PACKET, b"\xff")

    return b"".join(rewritten(packet) if pid_of(packet) == 0x1000 else packet for packet in packets(data))


@pytest.mark.parametrize(
    ("words", "channels", "component_types"),
    [
        (HALVE, [2], [0x42]),
        (["centercut", "mode=center"], [1], [0x40]),
        (["--keep-original", "centercut", "mode=split"], [2, 3], [0x42, 0x44]),
    ],
)
def test_descriptors_follow_a_change_of_channels(tmp_path, words, channels, component_types):
    output, _ = relayed(with_descriptor(broadcast("ac3", seconds=1), b"\x6a\x02\x80\x42"), *words)
    assert [stream["channels"] for stream in streams(saved(tmp_path, output), "audio")] == channels
    tables = on_pid(output, 0x1000)
    assert all([part[0] for part in table.split(b"\x6a\x02\x80")[1:]] == component_types for table in tables)
    assert [table[3] & 15 for table in tables] == [number % 16 for number in range(len(tables))]
