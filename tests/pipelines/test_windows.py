"""The Windows zip under wine. scripts/test-windows runs these."""

import os
import shutil
import signal
import socket
import subprocess
from pathlib import Path

import numpy as np
import pytest

from media import (
    BUILT,
    PROJECT,
    STAGEHAND,
    WINDOWS,
    command,
    ffmpeg,
    level,
    names_in,
    samples,
    succeed,
    tones,
    wait_until,
    write_samples,
)

pytestmark = pytest.mark.skipif(not WINDOWS, reason="scripts/test-windows runs it")
GSTREAMER = PROJECT / "target/windows/gstreamer"
LOADER = r"""
#include <windows.h>
#include <stdio.h>
int main(int count, char **words) {
    void *(*get_factory)(void) = (void *)GetProcAddress(LoadLibraryA(words[1]), "GetPluginFactory");
    int (***factory)(void *) = get_factory();
    unsigned *clap_version = (void *)GetProcAddress(LoadLibraryA(words[2]), "clap_entry");
    printf("%d %u", (*factory)[4](factory), *clap_version);
}
"""


def dos(path):
    return "Z:" + str(path).replace("/", "\\")


@pytest.fixture(scope="module")
def stream(episode):
    return ffmpeg("-i", episode, "-t", 4, "-c:v", "mpeg2video", "-c:a", "copy", "-f", "mpegts", "-")


def test_unicode_names_backslashes_wildcards_and_long_paths(tmp_path):
    folder = tmp_path / "Песни 歌 🎤" / ("x" * 120) / ("y" * 120)
    (folder / "Extras").mkdir(parents=True)
    for name in ("é 1.flac", "é 2.flac", "Extras/3.flac"):
        tones(folder / name)
    succeed("karaoke", "--exclude", "y*\\Extras", "--output-dir", dos(tmp_path / "Ü"), dos(folder) + "\\")
    assert names_in(tmp_path / "Ü") == ["é 1.flac", "é 2.flac"]
    assert command("karaoke", "--output-dir", dos(folder / "out"), "Ü\\*2.flac", cwd=tmp_path).returncode == 0
    assert names_in(folder / "out") == ["é 2.flac"]


def test_records_go_to_the_users_folder_and_those_from_linux_are_read(tmp_path, monkeypatch):
    song = tones(tmp_path / "sóng.flac")
    subprocess.run([BUILT / "stagehand", "karaoke", "--output-dir", tmp_path / "out", song], check=True)
    monkeypatch.setenv("XDG_STATE_HOME", dos(os.environ["XDG_STATE_HOME"]))
    assert "out of date" in succeed("karaoke", "--guide=off", "--output-dir", dos(tmp_path / "out"), dos(song))
    monkeypatch.delenv("XDG_STATE_HOME")
    succeed("karaoke", dos(song), dos(tmp_path / "new.flac"))
    succeed("karaoke", "--redo", dos(song), dos(tmp_path / "new.flac"))
    assert list(Path(os.environ["WINEPREFIX"]).glob("drive_c/users/*/AppData/Local/stagehand/finished/*.json"))


def test_stdin_and_stdout_are_binary(tmp_path, stream):
    assert b"\r\n" in stream or b"\x1a" in stream
    for name, program in (("windows.ts", STAGEHAND), ("linux.ts", [BUILT / "stagehand"])):
        relayed = subprocess.check_output([*program, "tv", "centercut", "-", "-"], input=stream)
        (tmp_path / name).write_bytes(relayed)
    windows, linux = (samples(tmp_path / name) for name in ("windows.ts", "linux.ts"))
    assert windows.shape == linux.shape and level(windows - linux) < level(linux) - 20
    assert (tmp_path / "windows.ts").stat().st_size == (tmp_path / "linux.ts").stat().st_size


def test_ctrl_c_leaves_nothing_half_written(tmp_path):
    song = tones(tmp_path / "song.flac", seconds=600)
    with subprocess.Popen([*STAGEHAND, "karaoke", song, tmp_path / "out.mp3"], stderr=subprocess.PIPE) as process:
        wait_until(lambda: len(names_in(tmp_path)) == 2)
        process.send_signal(signal.SIGINT)
        assert b"interrupted" in process.stderr.read()
    assert (process.returncode, names_in(tmp_path)) == (130, ["song.flac"])


def test_the_relay_takes_and_sends_udp_and_stops_on_ctrl_c(tmp_path, stream):
    with socket.socket(type=socket.SOCK_DGRAM) as receiver, socket.socket(type=socket.SOCK_DGRAM) as spare:
        for each in (receiver, spare):
            each.bind(("127.0.0.1", 0))
        ends = [f"udp://127.0.0.1:{each.getsockname()[1]}" for each in (spare, receiver)]
        spare.close()
        receiver.settimeout(30)
        (tmp_path / "in.ts").write_bytes(stream)
        sending = ["ffmpeg", "-v", "error", "-re", "-stream_loop", "9", "-i", tmp_path / "in.ts", "-c", "copy"]
        with (
            subprocess.Popen([*STAGEHAND, "tv", "declick", *ends]) as relay,
            subprocess.Popen(
                [*sending, "-f", "mpegts", f"{ends[0]}?pkt_size=1316"], stdin=subprocess.DEVNULL
            ) as sender,
        ):
            try:
                (tmp_path / "out.ts").write_bytes(b"".join(receiver.recv(2000) for _ in range(80)))
            finally:
                sender.terminate()
                relay.send_signal(signal.SIGINT)
    assert relay.returncode == 0 and level(samples(tmp_path / "out.ts")) > -50


def test_a_file_that_a_player_has_open_is_left_whole(tmp_path, episode):
    show = Path(shutil.copy(episode, tmp_path))
    holder = tmp_path.parent / "holder.exe"
    source = '#include <stdio.h>\nint main(int n, char **w) { fopen(w[1], "rb"); puts(""); fflush(stdout); getchar(); }'
    subprocess.run(["x86_64-w64-mingw32-gcc", "-xc", "-", "-o", holder], input=source, text=True, check=True)
    with subprocess.Popen(["wine", holder, dos(show)], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as player:
        player.stdout.readline()
        done = command("process", "--in-place", "laughremove", dos(show))
    assert done.returncode == 1 and "another program may have it open" in done.stderr
    assert names_in(tmp_path) == [show.name] and show.read_bytes() == episode.read_bytes()
    assert "added" in succeed("process", "--in-place", "laughremove", dos(show))
    assert names_in(tmp_path) == [show.name]


@pytest.mark.parametrize("element", ["laughremove", "vocalcancel", "declick", "dehiss"])
def test_the_gstreamer_plugin_gives_the_samples_of_linux(tmp_path, scenes, element):
    write_samples(tmp_path / "in.wav", sum(scenes[element]))
    pipeline = f"-q filesrc location=in.wav ! wavparse ! {element} ! filesink location=out.raw".split()
    (tmp_path / "system").mkdir()
    for name in ("coreelements", "wavparse"):
        shutil.copy(GSTREAMER / f"lib/gstreamer-1.0/gst{name}.dll", tmp_path / "system")
    places = {
        "GST_PLUGIN_PATH": dos(f"{WINDOWS}/gstreamer-1.0"),
        "GST_PLUGIN_SYSTEM_PATH": dos(tmp_path / "system"),
        "GST_REGISTRY": dos(tmp_path / "registry"),
        "GST_REGISTRY_FORK": "no",
    }
    results = []
    for program, environment in (
        (["wine", GSTREAMER / "bin/gst-launch-1.0.exe"], places),
        (["gst-launch-1.0"], {"GST_PLUGIN_PATH": str(BUILT)}),
    ):
        subprocess.run([*program, *pipeline], check=True, cwd=tmp_path, env=os.environ | environment)
        results.append(np.fromfile(tmp_path / "out.raw", np.float32))
    assert level(results[0] - results[1]) < level(results[1]) - 60


def test_the_editors_plugins_load_with_no_other_dll(tmp_path):
    subprocess.run(
        ["x86_64-w64-mingw32-gcc", "-xc", "-", "-o", tmp_path / "load.exe"], input=LOADER, text=True, check=True
    )
    libraries = [f"{WINDOWS}/Stagehand.vst3/Contents/x86_64-win/Stagehand.vst3", f"{WINDOWS}/Stagehand.clap"]
    assert subprocess.check_output(["wine", tmp_path / "load.exe", *map(dos, libraries)]) == b"7 1"


def test_its_ffmpeg_is_under_the_lgpl():
    libraries = list(Path(WINDOWS).glob("bin/av*.dll"))
    assert len(libraries) == 3 and all(b"license: LGPL version 2.1" in path.read_bytes() for path in libraries)
