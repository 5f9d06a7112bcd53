"""Makes and takes apart MPEG transport streams."""

import os
import subprocess

import numpy as np
import pytest

from media import PIPELINES, events, ffmpeg, film_inputs, level

PACKET, NULL_PID, VIDEO_PID, AUDIO_PID = 188, 0x1FFF, 0x100, 0x101
# Lowers the beeps by 6 dB, which shows that it ran.
HALVE = ["centercut", "mode=mix", "sides-gain=0.5", "center-gain=0.5"]


def broadcast(codec, *options, seconds=4, layout="stereo", start=0):
    encoding = ["-preset", "superfast", "-c:a", codec, "-pes_payload_size", 0, "-output_ts_offset", start]
    return ffmpeg(*film_inputs(layout), "-t", seconds, *encoding, *options, "-f", "mpegts", "-")


def packets(data):
    return [data[at : at + PACKET] for at in range(0, len(data), PACKET)]


def pid_of(packet):
    return (packet[1] & 0x1F) << 8 | packet[2]


def payload_of(packet):
    return packet[5 + packet[4] if packet[3] & 0x20 else 4 :]


def on_pid(data, pid):
    return [packet for packet in packets(data) if pid_of(packet) == pid]


def other_packets(data, audio=(AUDIO_PID,)):
    return [packet for packet in packets(data) if pid_of(packet) not in (NULL_PID, *audio)]


def relayed(data, *words):
    """The output, and what was said."""
    done = subprocess.run([PIPELINES / "tv", *(words or HALVE), "-", "-"], input=data, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout, done.stderr.decode()


def fetch(url, *options, **environment):
    """The status, the output, and what was said. No proxy of the developer's is used."""
    own = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    words = [PIPELINES / "tv", *options, *HALVE, url, "-"]
    done = subprocess.run(words, capture_output=True, timeout=120, env=own | environment)
    return done.returncode, done.stdout, done.stderr.decode()


def saved(folder, data):
    path = folder / f"{len(list(folder.iterdir()))}.ts"
    path.write_bytes(data)
    return path


def beep_level(path, track=0):
    left = np.frombuffer(ffmpeg("-i", path, "-map", f"0:a:{track}", "-af", "pan=mono|c0=c0", "-f", "f32le", "-"), "<f4")
    return level(left[np.abs(left) > 0.01])


def assert_halved(path, track=0):
    assert beep_level(path, track) == pytest.approx(-19.3, abs=0.7)


def assert_in_sync(path, at_least):
    """FFmpeg's muxer stamps its encoder's delay away, so each beep should sit on a flash."""
    flashes, beeps = events(path)
    lags = np.array([beep - flashes[np.argmin(np.abs(flashes - beep))] for beep in beeps[:-1]])
    assert np.sum(np.abs(lags) < 0.003) >= at_least, lags
