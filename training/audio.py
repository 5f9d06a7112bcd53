"""Reading recordings, and the studio effects that vary them. Audio is frames x channels."""

import subprocess
import zlib
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from scipy import signal

Array = np.ndarray
Random = np.random.Generator

EXTENSIONS = {".wav", ".flac", ".ogg", ".opus", ".mp3", ".m4a", ".aac", ".ac3", ".mka", ".mkv", ".mp4", ".ts"}


def recordings(roots: Iterable[Path], kind: str) -> list[Path]:
    """Every recording in the folder `kind` of each root."""
    found = [path for root in roots for path in sorted((root / kind).rglob("*"))]
    return [path for path in found if path.suffix.lower() in EXTENSIONS]


def held_out(path: Path) -> bool:
    """One source in eight is for validation. Names that differ only in a final number are one source."""
    stem = path.stem
    numbered_speakers = stem.startswith(("librispeech", "ravdess", "show", "standup", "part"))
    source = stem if numbered_speakers else stem.rstrip("0123456789-_")
    return zlib.crc32(source.encode()) % 8 == 0


def load(path: Path, rate: int, channels: int = 2, seconds: float = 3600) -> Array:
    command = ["ffmpeg", "-v", "error", "-nostdin", "-i", f"file:{path}", "-t", str(seconds)]
    command += ["-ar", str(rate), "-ac", str(channels), "-f", "f32le", "-"]
    done = subprocess.run(command, capture_output=True, check=False)
    if done.returncode or not done.stdout:
        raise SystemExit(f"cannot read audio from {path}")
    return np.frombuffer(done.stdout, "<f4").reshape(-1, channels).copy()


def rms(x: Array) -> float:
    return float(np.sqrt(np.mean(np.square(x)))) + 1e-12


def gain(db: float) -> float:
    return float(10 ** (db / 20))


def log_uniform(rng: Random, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def at_speed(x: Array, speed: float) -> Array:
    down = round(40 * speed)
    return x if down == 40 else signal.resample_poly(x, 40, down, axis=0).astype(np.float32)


def panned(x: Array, position: float) -> Array:
    """Mono to stereo, from -1 (left) to 1."""
    angle = (position + 1) * np.pi / 4
    return x[:, :1] * np.array([np.cos(angle), np.sin(angle)], np.float32)


def reverberant(x: Array, rate: int, rng: Random, seconds: float, wet_db: float) -> Array:
    """Adds a stereo room whose treble dies first."""
    length = int(rate * seconds)
    noise = rng.standard_normal((length, 2))
    dull = signal.sosfilt(signal.butter(1, rng.uniform(1000, 4000), fs=rate, output="sos"), noise, axis=0)
    decay = np.geomspace(1, 1e-3, length)[:, None]
    room = dull * decay + (noise - dull) * decay ** rng.uniform(1, 2.5)
    room[: min(length // 2, int(rate * rng.uniform(0.002, 0.04)))] = 0
    room *= gain(wet_db) / np.sqrt(np.sum(room**2, axis=0))
    room[0] = 1
    return signal.oaconvolve(x, room.astype(np.float32), axes=0)


def compressed(x: Array, rate: int, rng: Random) -> Array:
    """Broadcast dynamics: loud passages down, so that tails and backgrounds come up."""
    step = rate // 200
    power = np.add.reduceat(np.square(x[:, 0]), np.arange(0, len(x), step)) / step
    pole = np.exp(-0.005 / rng.uniform(0.03, 0.3))
    level = signal.lfilter([1 - pole], [1, -pole], power) / rms(x) ** 2
    gains = np.maximum(level, gain(rng.uniform(-36, -10))) ** -rng.uniform(0.15, 0.4)
    return x * np.interp(np.arange(len(x)), np.arange(len(gains)) * step, gains).astype(np.float32)[:, None]
