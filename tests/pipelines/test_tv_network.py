"""`stagehand tv` on loopback, in real time."""

import contextlib
import http.server
import re
import shlex
import socket
import subprocess
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from media import BUILT, PIPELINES, command, ffmpeg, need_in_ffmpeg, wait_until
from servers import serving
from transport import HALVE, PACKET, assert_halved, assert_in_sync, broadcast, other_packets, relayed, saved

DATAGRAM = 7 * PACKET
BYTES_PER_SECOND = 75_000


@pytest.fixture(scope="module")
def stream():
    """At a constant rate, and a whole number of datagrams long."""
    data = broadcast("mp2", "-b:a", "192k", "-muxrate", 8 * BYTES_PER_SECOND, seconds=5)
    return data[: len(data) // DATAGRAM * DATAGRAM]


def free_port():
    with socket.socket(type=socket.SOCK_DGRAM) as holder:
        holder.bind(("127.0.0.1", 0))
        return holder.getsockname()[1]


@contextlib.contextmanager
def running(*arguments):
    """Whatever happens to the test, the process ends by itself."""
    with subprocess.Popen(["timeout", "90", *map(str, arguments)], stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()


def await_listener(port):
    wait_until(lambda: f"0100007F:{port:04X}" in Path("/proc/net/udp").read_text())


def send(data, port, header=b""):
    began = time.monotonic()
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for at in range(0, len(data), DATAGRAM):
            time.sleep(max(0, began + at / BYTES_PER_SECOND - time.monotonic()))
            sender.sendto(header + data[at : at + DATAGRAM], ("127.0.0.1", port))


@contextlib.contextmanager
def receiving(size):
    """Gives its URL, and a list that holds each datagram with its time once `size` bytes have come."""
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(30)
        received = []

        def receive():
            while len(received) * DATAGRAM < size:
                received.append((receiver.recv(9000), time.monotonic()))

        thread = threading.Thread(target=receive)
        thread.start()
        yield f"udp://127.0.0.1:{receiver.getsockname()[1]}", received
        thread.join()


@pytest.mark.parametrize("scheme", ["udp", "rtp"])
def test_datagrams_of_seven_packets_carry_what_a_pipe_would(stream, scheme):
    port, header = free_port(), bytes([0x80, 33, *bytes(10)]) * (scheme == "rtp")
    with contextlib.ExitStack() as until_received, receiving(len(stream)) as (url, received):
        until_received.enter_context(running(PIPELINES / "tv", *HALVE, f"{scheme}://127.0.0.1:{port}", url))
        await_listener(port)
        send(stream, port, header)
    assert {len(datagram) for datagram, _ in received} == {DATAGRAM}
    assert b"".join(datagram for datagram, _ in received) == relayed(stream)[0]


def test_a_file_is_not_sent_faster_than_it_plays(stream, tmp_path):
    with receiving(len(stream)) as (url, received):
        began = time.monotonic()
        assert command("tv", *HALVE, saved(tmp_path, stream), url).returncode == 0
    # A busy machine can only make it later.
    lateness = np.array([at - began - place * DATAGRAM / BYTES_PER_SECOND for place, (_, at) in enumerate(received)])
    assert lateness.min() > -0.1


def test_srt_goes_out_and_comes_in(stream, tmp_path):
    need_in_ffmpeg("protocol", "srt")
    port, recording = free_port(), tmp_path / "out.ts"
    listener = f"srt://127.0.0.1:{port}?mode=listener&latency=400"
    with running(PIPELINES / "tv", "declick", "bypass=true", listener, recording):
        await_listener(port)
        # The second caller finds the listener there again.
        for calls in (1, 2):
            assert command("tv", *HALVE, saved(tmp_path, stream), f"srt://127.0.0.1:{port}").returncode == 0
            wait_until(lambda calls=calls: recording.stat().st_size > (calls - 0.5) * len(stream))
    assert_halved(recording)


def test_http_reconnects_and_takes_threadfins_options(stream, tmp_path):
    agents = []

    class Dropping(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            agents.append(self.headers["User-Agent"])
            self.send_response([200, 503, 200, 503][min(len(agents), 4) - 1])
            self.end_headers()
            self.wfile.write(stream * (len(agents) in (1, 3)))

    recording = tmp_path / "out.ts"
    with serving(Dropping) as url, running(PIPELINES / "tv", "-user_agent", "Fin", *HALVE, url, recording) as relay:
        wait_until(lambda: len(agents) > 3)
        relay.terminate()
        assert relay.wait() == 0 and "is back" in relay.stderr.read()
    assert other_packets(recording.read_bytes()) == 2 * other_packets(stream) and set(agents) == {"Fin"}


@pytest.mark.parametrize("encrypted", [False, True])
def test_hls_comes_in(stream, tmp_path, encrypted):
    options = ["-c", "copy", "-hls_time", 1, "-hls_list_size", 0, "-master_pl_name", "master.m3u8"]
    if encrypted:
        (tmp_path / "key").write_bytes(bytes(range(16)))
        (tmp_path / "key-info").write_text(f"key\n{tmp_path / 'key'}\n")
        options += ["-hls_key_info_file", tmp_path / "key-info"]
    ffmpeg("-i", saved(tmp_path, stream), *options, tmp_path / "index.m3u8")
    with serving(lambda *request: http.server.SimpleHTTPRequestHandler(*request, directory=tmp_path)) as url:
        assert command("tv", *HALVE, f"{url}/master.m3u8", tmp_path / "out.ts").returncode == 0
        assert "404" in command("tv", *HALVE, f"{url}/missing.m3u8", "-").stderr
    assert_in_sync(tmp_path / "out.ts", 4)
    assert_halved(tmp_path / "out.ts")


def test_a_first_version_conf_file_serves_hls_and_never_overwrites(tmp_path):
    """The unit's own command line, with the variables put in as systemd would."""
    port, playlist = free_port(), tmp_path / "100% news.m3u8"
    conf = {"FILTER": " ".join(HALVE), "INPUT": f"udp://127.0.0.1:{port}", "OUTPUT": str(playlist)}
    unit = (PIPELINES / "stagehand-tv@.service").read_text()
    _, program, *words = shlex.split(unit.split("ExecStart=")[1].splitlines()[0])
    (tmp_path / program).symlink_to(BUILT / "stagehand")
    split = [[conf[word[2:-1]]] if word.startswith("${") else conf[word[1:]].split() for word in words]
    arguments = [word for part in split for word in part]

    with running(tmp_path / program, *arguments):
        await_listener(port)
        send(broadcast("aac", "-muxrate", 4 * BYTES_PER_SECOND, seconds=14), port)
        wait_until(lambda: playlist.exists() and playlist.read_text().count("#EXTINF") >= 2)
    ffmpeg("-live_start_index", 0, "-t", 7, "-i", playlist, "-c", "copy", tmp_path / "watched.mkv")
    assert_in_sync(tmp_path / "watched.mkv", 6)
    assert "already exist" in command("tv", *arguments).stderr


def test_packets_that_a_stalled_reader_loses_are_counted(stream):
    port, null = free_port(), (b"\x47\x1f\xff\x10" + bytes(184)) * 40
    words = ["timeout", "90", BUILT / "stagehand", "tv", "--quiet", *HALVE, f"udp://127.0.0.1:{port}", "-"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as relay:
        await_listener(port)
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for datagram in [stream[:DATAGRAM]] + 4_000 * [null]:
                sender.sendto(datagram, ("127.0.0.1", port))
                time.sleep(0.0005)
        relay.terminate()
        said = relay.communicate()[1].decode()
    assert "dropping packets" in said and re.search(r"dropped [\d,]+ packets in all", said)
