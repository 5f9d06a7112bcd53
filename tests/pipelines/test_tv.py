"""pipelines/tv on loopback, between FFmpeg as the sender and FFmpeg as the client."""

import contextlib
import socket
import subprocess
import threading
import time

import numpy as np
import pytest

from media import PIPELINES, command, events, ffmpeg, film_inputs, level, probe

PACKET = 188


def free_port():
    with socket.socket(type=socket.SOCK_DGRAM) as holder:
        holder.bind(("127.0.0.1", 0))
        return holder.getsockname()[1]


@contextlib.contextmanager
def running(*arguments):
    """Whatever happens to the test, the process ends by itself."""
    with subprocess.Popen(["timeout", "60", *map(str, arguments)], stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()


def await_listener(port):
    deadline = time.monotonic() + 30
    while f"0100007F:{port:04X}" not in open("/proc/net/udp").read():  # noqa: SIM115
        assert time.monotonic() < deadline
        time.sleep(0.05)


def send(url, seconds, codec, *options, layout="stereo", start=0):
    inputs = film_inputs(layout)
    inputs[4:4] = ["-re"]
    encoding = ["-preset", "superfast", "-c:a", codec, "-pes_payload_size", 0, "-output_ts_offset", start]
    ffmpeg("-re", *inputs, "-t", seconds, *encoding, *options, "-f", "mpegts", url)


@contextlib.contextmanager
def channel(recording, scheme="udp"):
    """Gives the port to send to. The filter lowers the beeps by 6 dB, which shows that it ran."""
    source, target = free_port(), free_port()
    urls = [f"{scheme}://127.0.0.1:{source}" + "?mode=listener" * (scheme == "srt"), f"udp://127.0.0.1:{target}"]
    dump = [
        "-f",
        "data",
        "-i",
        f"{urls[1]}?localaddr=127.0.0.1&timeout=4000000",
        "-map",
        0,
        "-c",
        "copy",
        "-f",
        "data",
        recording,
    ]
    with running(PIPELINES / "tv", "centercut", "mode=mix", "sides-gain=0.5", *urls) as relay:
        await_listener(source)
        with running("ffmpeg", "-v", "error", "-nostdin", *dump) as client:
            yield source
            client.wait()
        assert relay.poll() is None, relay.stderr.read()


def assert_in_sync(recording, at_least, last_seconds=1000):
    """FFmpeg's sender stamps its encoder's delay away, so each beep should sit on a flash."""
    flashes, beeps = events(recording)
    lags = np.array(
        [beep - flashes[np.argmin(np.abs(flashes - beep))] for beep in beeps[:-1] if beep > beeps[-1] - last_seconds]
    )
    assert np.sum(np.abs(lags) < 0.003) >= at_least, lags


@pytest.mark.parametrize(
    ("codec", "layout", "scheme"), [("aac", "5.1", "udp"), ("ac3", "stereo", "srt"), ("mp2", "stereo", "udp")]
)
def test_audio_is_filtered_and_stays_in_sync_through_a_33_bit_wrap(tmp_path, codec, layout, scheme):
    recording = tmp_path / "out.ts"
    with channel(recording, scheme) as port:
        send(f"{scheme}://127.0.0.1:{port}?pkt_size=1316", 7, codec, layout=layout, start=2**33 / 90_000 - 4.5)
    video, audio = sorted(probe(recording)["streams"], key=lambda stream: stream["codec_type"], reverse=True)
    assert (video["codec_name"], audio["codec_name"], audio["channels"]) == ("h264", codec, 6 if layout == "5.1" else 2)
    assert_in_sync(recording, 5)
    left = np.frombuffer(ffmpeg("-i", recording, "-af", "pan=mono|c0=c0", "-f", "f32le", "-"), "<f4")
    assert level(left[np.abs(left) > 0.01]) == pytest.approx(-19.3, abs=0.7)


def test_lost_packets_are_survived(tmp_path):
    with channel(tmp_path / "out.ts") as port, socket.socket(type=socket.SOCK_DGRAM) as lossy:
        lossy.bind(("127.0.0.1", 0))
        lossy.settimeout(3)

        def forward():
            random, began = np.random.default_rng(1), time.monotonic()
            with contextlib.suppress(TimeoutError):
                while packet := lossy.recv(2048):
                    age = time.monotonic() - began
                    if not (2 < age < 4 and random.random() < 0.1) and not 4 < age < 5:
                        lossy.sendto(packet, ("127.0.0.1", port))

        thread = threading.Thread(target=forward)
        thread.start()
        send(f"udp://127.0.0.1:{lossy.getsockname()[1]}?pkt_size={PACKET}", 11, "aac")
        thread.join()
    assert_in_sync(tmp_path / "out.ts", 4, last_seconds=5)


@pytest.mark.parametrize(
    ("codec", "options"), [("ac3", []), ("aac", []), ("aac", ["-mpegts_start_pid", 900, "-tables_version", 1])]
)
def test_a_break_may_jump_in_time_and_change_to_surround(tmp_path, codec, options):
    recording = tmp_path / "out.ts"
    with channel(recording) as port:
        url = f"udp://127.0.0.1:{port}?pkt_size=1316"
        send(url, 4, codec, start=500)
        send(url, 6, codec, *options, layout="5.1", start=9_000 if options else 20)
    channels = [frame["channels"] for frame in probe(recording, "-show_frames", "-select_streams", "a")["frames"]]
    assert (channels[0], channels[-1]) == (2, 6)
    assert_in_sync(recording, 4, last_seconds=5)
    assert float(probe(recording)["format"]["duration"]) == pytest.approx(10, abs=2.5)


def test_hls_is_served_and_never_overwrites(tmp_path):
    port, playlist = free_port(), tmp_path / "100% news.m3u8"
    arguments = ["laughremove", f"udp://127.0.0.1:{port}", playlist]
    with running(PIPELINES / "tv", *arguments):
        await_listener(port)
        send(f"udp://127.0.0.1:{port}?pkt_size=1316", 15, "aac")
        ffmpeg("-live_start_index", 0, "-t", 7, "-i", playlist, "-c", "copy", tmp_path / "watched.mkv")
    assert_in_sync(tmp_path / "watched.mkv", 6)
    assert "already exist" in command("tv", *arguments).stderr


@pytest.mark.parametrize("url", ["show.ts", "udp://127.0.0.1", "udp://127.0.0.1:port"])
def test_a_bad_address_is_named(tmp_path, url):
    done = command("tv", "laughremove", url, tmp_path / "a.m3u8")
    assert (done.returncode, done.stderr) == (1, f"tv: {url!r} is not udp://HOST:PORT or srt://HOST:PORT\n")
