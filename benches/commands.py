"""Runs `stagehand process`, `scan` and `tv` beside FFmpeg. Usage: commands.py SHOW [PART...]

SHOW is any file with a laugh track; its audio repeats under generated video. Times are the least of several rounds.
The parts are filters, files, library, in-place, rerun and tv.
"""

import os
import re
import selectors
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from without_avx512 import held_to_avx2

STAGEHAND = Path(__file__).resolve().parent.parent / "target/release/stagehand"
FFMPEG = ["ffmpeg", "-v", "error", "-nostdin", "-y"]
FILTERS = ["laughremove", "centercut", "vocalcancel", "surroundpan", "declick", "dehiss", "dialoguelevel"]
ROUNDS, CHANNELS, LIVE_SECONDS, FINISHED_FILES = 2, 20, 20, 5000
BITS_PER_SECOND, DATAGRAM = 5_000_000, 7 * 188
Words = list[str | Path]


class Cost(NamedTuple):
    wall: float
    cpu: float
    megabytes: float


def cost_of(words: Words, output: Path | None = None) -> Cost:
    began = time.monotonic()
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    wall = time.monotonic() - began
    if status:
        raise SystemExit(f"failed: {words}")
    if output:
        output.unlink()
    return Cost(wall, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def race(ours: Words, theirs: Words, output: Path | None = None) -> tuple[Cost, Cost]:
    rounds = [(cost_of(ours, output), cost_of(theirs, output)) for _ in range(ROUNDS)]
    first, second = (Cost(*map(min, zip(*costs, strict=True))) for costs in zip(*rounds, strict=True))
    return first, second


def make(path: Path, show: Path, seconds: int, codec: str, *options: str, video_rate: str = "4.3M") -> Path:
    """From ten seconds of 720p, and twenty of audio."""
    video, audio = path.with_name(f"{video_rate}.mp4"), path.with_name(f"{codec}.mka")
    if not video.exists():
        picture = ["-f", "lavfi", "-i", "testsrc2=s=1280x720:r=25:d=10", "-preset", "ultrafast", "-g", "50"]
        rate = ["-b:v", video_rate, "-maxrate", video_rate, "-bufsize", "2M"]
        subprocess.run([*FFMPEG, *picture, *rate, video], check=True)
    sound = ["-vn", "-t", "20", "-ac", "2", "-ar", "48000", "-c:a", codec, "-b:a", "192k"]
    subprocess.run([*FFMPEG, "-stream_loop", "-1", "-i", f"file:{show}", *sound, audio], check=True)
    inputs: Words = ["-stream_loop", "-1", "-i", video, "-stream_loop", "-1", "-i", audio]
    subprocess.run([*FFMPEG, *inputs, "-t", str(seconds), "-c", "copy", *options, path], check=True)
    return path


def recoding(source: Path, codec: str, *output: str | Path) -> Words:
    return [*FFMPEG, "-i", source, "-map", "0", "-c:v", "copy", "-c:a", codec, "-b:a", "192k", *output]


def time_filters(folder: Path, show: Path) -> None:
    """Prints times real time, from CPU time. Starting the program, and the codecs, are counted."""
    columns = ["5 s, S16", "5 min, S16", "5 min, F32", "5.1, 1 min", "in place, AC-3", "relay, AC-3"]
    print(f"| filter | {' | '.join(columns)} |\n{'|---' * (len(columns) + 1)}|")
    program, output = held_to_avx2(STAGEHAND, folder), folder / "out.wav"
    waves = []
    for seconds, codec, channels in ((5, "s16", 2), (300, "s16", 2), (300, "f32", 2), (60, "s16", 6)):
        wave = folder / f"{seconds}-{codec}.wav"
        upmix = ["-af", "aformat=channel_layouts=stereo,surround"] * (channels > 2)
        audio = ["-t", str(seconds), "-ar", "48000", *upmix, "-ac", str(channels), "-c:a", f"pcm_{codec}le"]
        subprocess.run([*FFMPEG, "-stream_loop", "-1", "-i", f"file:{show}", *audio, wave], check=True)
        waves.append((seconds, wave))
    episode, channel = (make(folder / f"episode.{kind}", show, 300, "ac3", video_rate="1M") for kind in ("mkv", "ts"))
    for name in FILTERS:
        costs = [(seconds, cost_of([program, "process", name, wave, output], output)) for seconds, wave in waves]
        copy = Path(shutil.copy(episode, folder / "copy.mkv"))
        costs.append((300, cost_of([program, "process", "--in-place", name, copy], copy)))
        costs.append((300, cost_of([program, "tv", name, channel, "-"])))
        print(f"| {name} | {' | '.join(f'{seconds / cost.cpu:.0f}' for seconds, cost in costs)} |")


def compare_files(folder: Path, show: Path) -> None:
    print("\n| 20 minutes of 720p | seconds | FFmpeg, with no filter | ratio | MB |\n|---|---|---|---|---|")
    output = folder / "out.mkv"
    for codec in ("aac", "ac3"):
        source = make(folder / "episode.mkv", show, 1200, codec)
        ours, theirs = race(
            [STAGEHAND, "process", "laughremove", source, output], recoding(source, codec, output), output
        )
        print(
            f"| {codec} | {ours.wall:.1f} | {theirs.wall:.1f} | {ours.wall / theirs.wall:.2f} | {ours.megabytes:.0f} |"
        )
    source = make(folder / "episode.mkv", show, 12_000, "ac3")
    longer = cost_of([STAGEHAND, "process", "laughremove", source, output], output)
    print(f"| ac3, ten times as long | {longer.wall:.1f} | | | {longer.megabytes:.0f} |")
    source.unlink()


def compare_library(folder: Path, show: Path) -> None:
    """FFmpeg only decodes the audio, or writes it as the sidecar's AC-3."""
    print("\n| stereo AAC episodes | times real time | FFmpeg, with no filter | MB |\n|---|---|---|---|")
    output = folder / "episode.No_laughs.mka"
    for seconds in (1200, 12_000):
        source = make(folder / "episode.mkv", show, seconds, "aac")
        audio: Words = [*FFMPEG, "-i", source, "-vn"]
        scan = race([STAGEHAND, "scan", "laughremove", source], [*audio, "-f", "null", "-"])
        sidecar = race(
            [STAGEHAND, "process", "--sidecar", "laughremove", source], [*audio, "-c:a", "ac3", output], output
        )
        for name, (ours, theirs) in {"scan": scan, "sidecar": sidecar}.items():
            speeds = " | ".join(f"{seconds / cost.wall:.0f}" for cost in (ours, theirs))
            print(f"| {name}, {seconds // 60} minutes | {speeds} | {ours.megabytes:.0f} |")
        source.unlink()


def compare_in_place(folder: Path, show: Path) -> None:
    """FFmpeg writes a new file with the audio a second time, and neither checks nor flushes it."""
    print("\n| in place, AVX2 only | GB | times real time | FFmpeg, with no filter | MB |\n|---|---|---|---|---|")
    program = held_to_avx2(STAGEHAND, folder)
    for extension, codec, seconds in (
        ("mkv", "aac", 1200),
        ("mkv", "ac3", 1200),
        ("mp4", "aac", 1200),
        ("mkv", "aac", 12_000),
    ):
        source = make(folder / f"episode.{extension}", show, seconds, codec, video_rate="6.5M")
        gigabytes, output = source.stat().st_size / 1e9, folder / f"out.{extension}"
        second_track = ["-map", "0", "-map", "0:a", "-c", "copy", "-c:a:1", codec, "-b:a:1", "192k"]
        theirs = cost_of([*FFMPEG, "-i", source, *second_track, output], output)
        os.sync()
        ours = cost_of([program, "process", "--in-place", "laughremove", source], source)
        speeds = " | ".join(f"{seconds / cost.wall:.0f}" for cost in (ours, theirs))
        print(
            f"| {codec} in {extension}, {seconds // 60} minutes | {gigabytes:.1f} | {speeds} | {ours.megabytes:.0f} |"
        )


def time_reruns(folder: Path, show: Path) -> None:
    print(f"\n| {FINISHED_FILES} finished files | seconds, by folder | named singly |\n|---|---|---|")
    for mode in ("--in-place", "--sidecar"):
        library = folder / "library"
        library.mkdir()
        shutil.move(make(folder / "0.mkv", show, 4, "ac3", video_rate="20k"), library)
        words: Words = [STAGEHAND, "process", mode, "laughremove"]
        cost_of([*words, library])
        for finished in list(library.iterdir()):
            for number in range(1, FINISHED_FILES):
                shutil.copy(finished, finished.with_name(f"{number}{finished.name[1:]}"))
        choices = ([library], sorted(library.glob("*.mkv")))
        times = (min(cost_of([*words, *inputs]).wall for _ in range(ROUNDS)) for inputs in choices)
        print(f"| {mode} | {' | '.join(f'{wall:.2f}' for wall in times)} |")
        shutil.rmtree(library)


def compare_channels(folder: Path, show: Path) -> None:
    print("\n| 5 Mbit/s channel | CPU | FFmpeg, with no filter | ratio | MB | delay, s |\n|---|---|---|---|---|---|")
    for codec in ("aac", "ac3", "mp2"):
        source = make(folder / f"{codec}.ts", show, 120, codec, "-muxrate", str(BITS_PER_SECOND))
        relay: Words = [STAGEHAND, "tv", "--stats=1e6", "laughremove", source, "-"]
        ours, theirs = race(relay, recoding(source, codec, "-f", "mpegts", "-"))
        said = subprocess.run(relay, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, check=True).stderr
        shares = " | ".join(f"{cost.cpu / 120:.2%}" for cost in (ours, theirs))
        delay = re.findall(r"delay (\S+)", said)[-1]
        print(f"| {codec} | {shares} | {ours.cpu / theirs.cpu:.2f} | {ours.megabytes:.0f} | {delay} |")


def bound_socket() -> socket.socket:
    bound = socket.socket(type=socket.SOCK_DGRAM)
    bound.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
    bound.bind(("127.0.0.1", 0))
    bound.setblocking(False)
    return bound


def relay_many(source: Path) -> None:
    """In real time, from UDP to UDP."""
    data, selector = source.read_bytes(), selectors.DefaultSelector()
    inputs, outputs = ([bound_socket() for _ in range(CHANNELS)] for _ in range(2))
    addresses = [holder.getsockname() for holder in inputs]
    for holder, receiver in zip(inputs, outputs, strict=True):
        holder.close()
        selector.register(receiver, selectors.EVENT_READ)
    urls = [
        [f"udp://127.0.0.1:{port}" for _, port in (a, b.getsockname())] for a, b in zip(addresses, outputs, strict=True)
    ]
    relays = [subprocess.Popen([STAGEHAND, "tv", "laughremove", *ends], stderr=subprocess.DEVNULL) for ends in urls]
    sender, sent, received, first_output = socket.socket(type=socket.SOCK_DGRAM), 0, 0, 0.0
    try:
        time.sleep(3)
        began = time.monotonic()
        # A relay lets go of what it holds once its input has been silent for a while.
        while (now := time.monotonic() - began) < LIVE_SECONDS + 7:
            while sent * DATAGRAM * 8 < min(now, LIVE_SECONDS) * BITS_PER_SECOND:
                for address in addresses:
                    sender.sendto(data[sent * DATAGRAM : (sent + 1) * DATAGRAM], address)
                sent += 1
            for key, _ in selector.select(0.005):
                received += len(os.read(key.fd, DATAGRAM))
                first_output = first_output or now
        ticks = sum(
            int(field) for relay in relays for field in Path(f"/proc/{relay.pid}/stat").read_text().split()[13:15]
        )
    finally:
        for relay in relays:
            relay.terminate()
            relay.wait()
    share = ticks / os.sysconf("SC_CLK_TCK") / LIVE_SECONDS / CHANNELS
    print(f"\n{CHANNELS} channels over UDP: {sent * 7 * CHANNELS} packets in, {received // 188} out;", end=" ")
    print(f"first output after {first_output:.2f} s; {share:.1%} of a core each")


def compare_tv(folder: Path, show: Path) -> None:
    compare_channels(folder, show)
    relay_many(folder / "ac3.ts")


def main() -> None:
    parts = {
        "filters": time_filters,
        "files": compare_files,
        "library": compare_library,
        "in-place": compare_in_place,
        "rerun": time_reruns,
        "tv": compare_tv,
    }
    chosen = sys.argv[2:] or list(parts)
    if len(sys.argv) < 2 or not STAGEHAND.exists() or not set(chosen) <= set(parts):
        raise SystemExit(f"{__doc__}Run `cargo build --release` first.")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_STATE_HOME"] = folder
        for name in chosen:
            parts[name](Path(folder), Path(sys.argv[1]))


if __name__ == "__main__":
    main()
