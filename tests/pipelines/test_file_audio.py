"""Files whose audio is more than plain speakers on one clock, or is near full scale."""

import json
import os

import numpy as np
import pytest

from media import RATE, command, ffmpeg, level, notes, probe, samples, streams, succeed, tones, write_samples
from transport import packets, pid_of


def bits(*fields):
    """Packs (width, value) pairs, and fills the last byte with zeros."""
    text = "".join(f"{value:0{width}b}" for width, value in fields)
    return bytes(int(text[at : at + 8].ljust(8, "0"), 2) for at in range(0, len(text), 8))


def crc16(data):
    crc = 0
    for byte in data:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ 0x8005 * (crc >> 15)) & 0xFFFF
    return crc


def eac3(path, is_dual_mono=False, dynrng=0):
    """FFmpeg writes neither dual mono nor compression, so these frames are made here. They decode to dither.

    The second channel is 24 dB under the first, and as dual mono their dialnorms are -20 and -27.
    """
    fields = [
        (16, 0xB77),
        (5, 0),
        (11, 63),
        (2, 0),
        (2, 0),
        (3, 0 if is_dual_mono else 2),
        (1, 0),
        (5, 16),
        (5, 20),
        (1, 0),
    ]
    fields += [(5, 27), (1, 0)] * is_dual_mono + [(4, 0)]
    # One block with no coupling and new exponents, and no bits for any mantissa.
    fields += [(2, 0), (8, 0)] + [(1, 0)] * (not is_dual_mono) + [(2, 3), (2, 3), (1, 0), (6, 0), (4, 0)]
    fields += [(1, 1), (8, dynrng)] * (1 + is_dual_mono) + [(1, 0)] + [(4, 0)] * (not is_dual_mono) + [(12, 0)]
    for exponent in (5, 9):
        fields += [(4, exponent), *6 * [(7, 62)], (2, 0)]
    frame = bits(*fields, (1, 0)).ljust(126, b"\0")
    path.write_bytes(375 * (frame + crc16(frame[2:]).to_bytes(2)))
    return path


def dual_mono_aac(path):
    """Joins two mono encodings, of 500 and 700 Hz, frame by frame."""

    def elements(hertz):
        data = ffmpeg("-f", "lavfi", "-i", f"sine={hertz}:r={RATE}:d=2", "-flags", "+bitexact", "-f", "adts", "-")
        while data:
            size = int.from_bytes(data[3:6]) >> 5 & 0x1FFF
            yield "".join(f"{byte:08b}" for byte in data[7:size]).rstrip("0")[:-3]
            data = data[size:]

    layout = bits((3, 5), (4, 0), (2, 1), (4, 3), (4, 2), (20, 0), (5, 0), (5, 1)) + b"\0"
    with path.open("wb") as file:
        for first, second in zip(elements(500), elements(700), strict=True):
            both = first + "0000001" + second[7:] + "111"
            block = layout + bits((len(both), int(both, 2)))
            header = bits((16, 0xFFF1), (2, 1), (4, 3), (8, 0), (13, 7 + len(block)), (11, 0x7FF), (2, 0))
            file.write(header + block)
    return path


def test_one_sample_over_full_scale_does_not_let_the_rest_clip(tmp_path):
    x = 0.7 * np.sin(np.arange(RATE) / 20)[:, None].repeat(2, axis=1)
    x[100] = 1.5
    source = write_samples(tmp_path / "in.wav", x)
    for name, highest in [("out.flac", 1), ("out.ogg", 1.1)]:
        assert "does not clip" in succeed("process", "centercut", "mode=mix", "center-gain=2", source, tmp_path / name)
        y = np.abs(samples(tmp_path / name)[RATE // 10 :])
        assert 0.9 < y.max() < highest
        # Two samples in a row at the top would be a clipped peak.
        assert name == "out.ogg" or not np.any((y[1:] > 0.99999) & (y[:-1] > 0.99999))


def test_dolby_compression_is_not_baked_in(tmp_path):
    plain, compressed = eac3(tmp_path / "plain.eac3"), eac3(tmp_path / "in.eac3", dynrng=0xC0)
    assert level(samples(compressed)) == pytest.approx(level(samples(plain)) - 12, abs=0.5)
    succeed("process", "declick", "bypass=true", compressed, tmp_path / "out.flac")
    assert level(samples(tmp_path / "out.flac")) == pytest.approx(level(samples(plain)), abs=0.2)


def test_dolby_dual_mono_becomes_two_tracks_each_with_its_dialnorm(tmp_path):
    source, result = eac3(tmp_path / "in.eac3", is_dual_mono=True), tmp_path / "out.mka"
    assert "dual mono" in succeed("process", "declick", "bypass=true", source, result)
    for track, dialnorm in enumerate([20, 27]):
        assert samples(result, track).shape[1] == 1
        assert level(samples(result, track)) == pytest.approx(level(samples(source)[:, track]), abs=1)
        assert ffmpeg("-i", result, "-map", f"0:{track}", "-c", "copy", "-f", "eac3", "-")[5] & 7 == dialnorm >> 2


@pytest.mark.parametrize("extension", ["mka", "m4a", "ts"])
def test_aac_dual_mono_becomes_two_tracks_or_is_refused(tmp_path, extension):
    source, result = tmp_path / f"in.{extension}", tmp_path / f"out.{extension}"
    ffmpeg("-i", dual_mono_aac(tmp_path / "in.aac"), "-c", "copy", source)
    assert notes(source) == [500, 700]
    succeed("process", "laughremove", source, result)
    assert [notes(result, track) for track in (0, 1)] == [[500], [700]]
    refused = command("process", "laughremove", source, tmp_path / "out.flac")
    assert refused.returncode == 1 and "dual mono" in refused.stderr and not (tmp_path / "out.flac").exists()


@pytest.mark.parametrize(("layout", "family"), [("4c", 2), ("6c", 255), ("2c", 255)])
def test_opus_channels_that_are_no_speakers_keep_their_mapping(tmp_path, layout, family):
    def mapping(path):
        data = path.read_bytes()
        return data[data.index(b"OpusHead") + 18]

    source = tones(tmp_path / "in.opus", "-mapping_family", family, layout=layout, rate=RATE)
    succeed("process", "declick", source, tmp_path / "filtered.opus")
    assert mapping(tmp_path / "filtered.opus") == family and notes(tmp_path / "filtered.opus") == notes(source)
    assert "needs speakers" in succeed("process", "vocalcancel", source, tmp_path / "copied.opus")
    assert mapping(tmp_path / "copied.opus") == family
    assert np.array_equal(samples(tmp_path / "copied.opus")[:RATE], samples(source)[:RATE])
    assert command("process", "declick", source, tmp_path / "out.flac").returncode == 1


def broadcast_of(tmp_path, x, start, number=1):
    pids = ["-mpegts_service_id", number, "-mpegts_start_pid", 256 * number, "-mpegts_pmt_start_pid", 4096 + number]
    source = write_samples(tmp_path / f"{number}.wav", x)
    return ffmpeg("-i", source, "-c:a", "ac3", "-output_ts_offset", start, *pids, "-f", "mpegts", "-")


@pytest.mark.parametrize("before_wrap", [2, 40])
def test_a_recording_that_starts_just_before_the_wrap_counts_from_its_start(tmp_path, scenes, before_wrap):
    x, found = sum(scenes["laughremove"])[: 8 * RATE], []
    for name, start in [("early", 100), ("late", 2**33 / 90_000 - 1.4 - before_wrap)]:
        (tmp_path / f"{name}.ts").write_bytes(broadcast_of(tmp_path, x, start))
        (tmp_path / "1.wav").unlink()
        found.append(json.loads(command("scan", "--json", "laughremove", tmp_path / f"{name}.ts").stdout)[0])
    assert np.allclose(found[1]["laughs"]["times"], found[0]["laughs"]["times"], atol=0.002)
    succeed("process", "--sidecar", "laughremove", tmp_path / "late.ts")
    assert len(samples(next(tmp_path.glob("*.mka")))) == pytest.approx(len(x), abs=RATE / 10)


def test_programmes_whose_clocks_are_hours_apart_each_start_at_zero(tmp_path, scenes):
    x = sum(scenes["laughremove"])[: 8 * RATE]
    first, second = (packets(broadcast_of(tmp_path, x, start, number)) for number, start in [(1, 10), (2, 20_000)])
    programmes = ["-program", "program_num=1:st=0", "-program", "program_num=2:st=1", "-mpegts_pmt_start_pid", 4097]
    both = ffmpeg("-i", tmp_path / "1.wav", "-t", 1, "-map", 0, "-map", 0, *programmes, "-f", "mpegts", "-")
    table = next(packet for packet in packets(both) if pid_of(packet) == 0)
    merged = [table if pid_of(packet) == 0 else packet for pair in zip(first, second, strict=True) for packet in pair]
    source = tmp_path / "in.ts"
    source.write_bytes(b"".join(merged))
    starts = [float(stream["start_time"]) for stream in streams(source, "audio")]
    assert starts[1] - starts[0] > 19_000

    for track in (1, 2):
        (report,) = json.loads(command("scan", "--json", "--tracks", track, "laughremove", source).stdout)
        assert report["seconds"] == pytest.approx(8, abs=0.1) and 2 < report["laughs"]["times"][0][0] < 5
    succeed("process", "--sidecar", "laughremove", source)
    for name in ("out.ts", "out.mkv"):
        assert "(0:08" in succeed("process", "declick", source, tmp_path / name)
    for result in (next(tmp_path.glob("*.mka")), tmp_path / "out.mkv"):
        assert len(streams(result, "audio")) == 2 and float(probe(result)["format"]["duration"]) < 8.2


def aac_windows(path):
    """Each packet's window sequence and shape, where it starts with a single channel or with a pair."""
    data, at, windows = ffmpeg("-i", path, "-map", "0:a", "-c", "copy", "-f", "data", "-"), 0, []
    for packet in probe(path, "-show_packets")["packets"]:
        start = int.from_bytes(data[at : at + 3], "big")
        has_common_window = start >> 16 & 1
        windows.append({0: start >> 5 & 7, 1: start >> (12 if has_common_window else 4) & 7}.get(start >> 21))
        at += int(packet["size"])
    return windows


@pytest.mark.parametrize(("rate", "channels"), [(48_000, 2), (22_050, 1), (44_100, 6)])
def test_aac_from_several_cores_has_no_seams(tmp_path, rate, channels):
    """Attacks at random times make the encoders switch windows near the joins."""
    rng = np.random.default_rng(1)
    t = np.arange(round(20.3 * rate)) / rate
    attacks = np.convolve(rng.random(len(t)) < 9 / rate, np.exp(-np.arange(600) / 100))[: len(t)]
    x = 0.1 * np.sin(2 * np.pi * 100 * t) + 0.15 * attacks * np.sin(2 * np.pi * 4000 * t)
    source = write_samples(tmp_path / "in.wav", np.tile(x[:, None], channels), rate)
    errors = []
    for name, cores in (("one.m4a", {min(os.sched_getaffinity(0))}), ("all.m4a", os.sched_getaffinity(0))):
        words = ["process", "vocalcancel", "level=0", source, tmp_path / name]
        succeed(*words, preexec_fn=lambda cores=cores: os.sched_setaffinity(0, cores))
        errors.append(samples(tmp_path / name)[: len(x), 0] - x)
    windows = zip(aac_windows(tmp_path / "one.m4a"), aac_windows(tmp_path / "all.m4a"), strict=True)
    assert all(one == several for one, several in windows if None not in (one, several))
    one, several = (np.sqrt(np.mean(error[: len(x) // 512 * 512].reshape(-1, 512) ** 2, axis=1)) for error in errors)
    assert several.max() < 1.5 * one.max() and several.mean() < 1.1 * one.mean()
