"""Makes and inspects test files with FFmpeg's commands."""

import json
import os
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

PROJECT = Path(__file__).resolve().parents[2]
PIPELINES = PROJECT / "pipelines"
BUILT = PROJECT / "target/release"
# scripts/test-windows names the unpacked zip here.
WINDOWS = os.environ.get("STAGEHAND_WINDOWS")
STAGEHAND = ["wine", f"{WINDOWS}/bin/stagehand.exe"] if WINDOWS else [BUILT / "stagehand"]
unix_only = pytest.mark.skipif(bool(WINDOWS), reason="it needs Unix, or `play`, which the Windows zip lacks")
RATE = 48_000
# Each second has one white frame, and a beep that starts with it.
FLASHES = "color=black:s=64x48:r=25,drawbox=c=white:t=fill:enable='eq(mod(n,25),10)'"
BEEP = "0.3*sin(2*PI*1000*t)*between(mod(t,1),0.4,0.5)"


def ffmpeg(*arguments):
    return subprocess.run(
        ["ffmpeg", "-v", "error", "-nostdin", *map(str, arguments)], stdout=subprocess.PIPE, check=True
    ).stdout


def need_in_ffmpeg(kind, name):
    """Skips the test if this build lacks that encoder, filter or protocol."""
    if name not in ffmpeg(f"-{kind}s").decode().split():
        pytest.skip(f"this FFmpeg has no {name} {kind}")


def need_element(name):
    if subprocess.run(["gst-inspect-1.0", "--exists", name]).returncode:
        pytest.skip(f"this GStreamer has no {name}")


def command(name, *arguments, **options):
    """Through its wrapper, if it has one."""
    program = [PIPELINES / name] if (PIPELINES / name).exists() and not WINDOWS else [*STAGEHAND, name]
    return subprocess.run(
        [*program, *map(str, arguments)], capture_output=True, text=True, errors="replace", timeout=120, **options
    )


def succeed(name, *arguments, **options):
    done = command(name, *arguments, **options)
    assert done.returncode == 0, done.stderr
    assert "panicked" not in done.stderr and "CRITICAL" not in done.stderr, done.stderr
    return done.stderr


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def tones(path, *options, rate=44_100, layout="stereo", seconds=2):
    """A different note in each channel."""
    count = {"mono": 1, "stereo": 2, "5.1": 6, "5.1(side)": 6, "7.1": 8}.get(layout) or int(layout.rstrip("c"))
    notes = "|".join(f"0.2*sin(2*PI*{60 if channel == 3 else 300 + 170 * channel}*t)" for channel in range(count))
    ffmpeg("-f", "lavfi", "-i", f"aevalsrc='{notes}':s={rate}:c={layout}:d={seconds}", *options, path)
    return path


def beeps(layout):
    """In the front left channel alone, where no filter takes them out."""
    others = {"mono": 0, "stereo": 1, "5.1": 5}[layout]
    return f"aevalsrc='{BEEP}{'|0' * others}':s={RATE}:c={layout}"


def film_inputs(layout="stereo"):
    return ["-f", "lavfi", "-i", FLASHES, "-f", "lavfi", "-i", beeps(layout), "-c:v", "libx264", "-g", "25", "-bf", "2"]


def film(path, *options, layout="stereo", seconds=4):
    ffmpeg(*film_inputs(layout), "-t", seconds, *options, path)
    return path


def probe(path, *options):
    arguments = ["ffprobe", "-v", "quiet", "-of", "json", "-show_streams", "-show_format", *options, path]
    return json.loads(subprocess.run(arguments, capture_output=True, check=True).stdout)


def streams(path, kind):
    return [stream for stream in probe(path)["streams"] if stream["codec_type"] == kind]


def samples(path, track=0):
    channels = streams(path, "audio")[track]["channels"]
    return np.frombuffer(ffmpeg("-i", path, "-map", f"0:a:{track}", "-f", "f64le", "-"), "<f8").reshape(-1, channels)


def notes(path, track=0):
    """The loudest frequency in each channel, of a track at `RATE`."""
    return np.abs(np.fft.rfft(samples(path, track)[RATE // 2 :][:RATE], axis=0)).argmax(axis=0).tolist()


def write_samples(path, x, rate=RATE):
    raw = path.with_suffix(".raw")
    raw.write_bytes(np.asarray(x, "<f4").tobytes())
    ffmpeg("-f", "f32le", "-ar", rate, "-ac", x.shape[1], "-i", raw, "-c:a", "pcm_f32le", path)
    raw.unlink()
    return path


def level(x):
    return 10 * np.log10(np.mean(np.square(x)) + 1e-20)


def events(path):
    """When the flashes and the beeps start, by the file's own timestamps."""

    def times(stream, graph, marker):
        arguments = ["ffmpeg", "-nostdin", "-copyts", "-i", path, "-map", stream, "-filter", graph, "-f", "null", "-"]
        log = subprocess.run(arguments, capture_output=True, text=True).stderr
        return np.array([float(part.split()[0]) for part in log.split(marker)[1:]])

    # Times are printed with six digits, so they are taken from near the start.
    origin = float(probe(path)["format"]["start_time"])
    shift = f"setpts=PTS-({origin})/TB"
    flashes = times("0:v:0", f"{shift},blackdetect=d=0.1", "black_end:")
    beeps = times("0:a:0", f"a{shift},silencedetect=n=0.02:d=0.2", "silence_end:")
    return flashes, beeps


def lags(path):
    """How late each beep is on its flash, in seconds. The detectors also fire at the end, which is left out."""
    flashes, beeps = events(path)
    return np.array([beep - flashes[np.argmin(np.abs(flashes - beep))] for beep in beeps[:-1]])


def names_in(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())
