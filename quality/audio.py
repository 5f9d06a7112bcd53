"""Decoding, running a processor over audio, and level arithmetic. Audio is frames x channels."""

import shlex
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import signal
from scipy.io import wavfile

Audio = np.ndarray
Figures = dict[str, float]


def load(path: Path, rate: int, channels: int, seconds: float = 3600) -> Audio:
    command = ["ffmpeg", "-v", "error", "-nostdin", "-i", f"file:{path}", "-t", str(seconds)]
    command += [
        "-ar",
        str(rate),
        "-ac",
        str(channels),
        *(["-channel_layout", "3.0"] if channels == 3 else []),
        "-f",
        "f32le",
        "-",
    ]
    done = subprocess.run(command, capture_output=True)
    if done.returncode or not done.stdout:
        raise SystemExit(f"cannot read audio from {path}")
    return np.frombuffer(done.stdout, "<f4").reshape(-1, channels).astype(float)


def shape_of(path: Path) -> tuple[int, int]:
    """Its rate and its number of channels."""
    ask = ["ffprobe", "-v", "error", "-select_streams", "a:0", "-show_entries", "stream=sample_rate,channels"]
    rate, channels = subprocess.check_output([*ask, "-of", "csv=p=0", f"file:{path}"], text=True).split(",")[:2]
    return int(rate), int(channels)


def means(rows: list[Figures]) -> Figures:
    return {name: float(np.mean([row[name] for row in rows])) for name in rows[0]}


def files(folder: Path) -> list[Path]:
    found = sorted(folder.glob("*"))
    if not found:
        raise SystemExit(f"no recordings in {folder}")
    return found


def power(x: Audio) -> float:
    return float(np.mean(x**2)) + 1e-20


def db(ratio: float) -> float:
    return float(10 * np.log10(ratio))


def sdr(truth: Audio, estimate: Audio) -> float:
    """Signal to distortion ratio. Not scale-invariant: a change of level counts as error."""
    return db(power(truth) / power(truth - estimate))


def at_level(x: Audio, dbfs: float) -> Audio:
    return x * np.sqrt(10 ** (dbfs / 10) / power(x))


def window_power(x: Audio, size: int) -> np.ndarray:
    whole = len(x) // size * size
    return np.mean(x[:whole].reshape(whole // size, -1) ** 2, axis=1) + 1e-20


def source_gains(output: Audio, *sources: Audio) -> list[float]:
    """How much of each source the output still holds, in dB, by least squares."""
    basis = np.stack([source.ravel() for source in sources], axis=1)
    weights = np.linalg.lstsq(basis, output.ravel(), rcond=None)[0]
    return [db(weight**2 + 1e-6) for weight in weights]


@dataclass
class Processor:
    """A command that turns the WAV file {in} into the WAV file {out}."""

    command: str
    align: bool = False
    # On stdout, in its last run.
    printed: str = ""

    def __call__(self, x: Audio, rate: int, channels: int | None = None) -> Audio:
        channels = channels or x.shape[1]
        with tempfile.TemporaryDirectory() as folder:
            source, result = f"{folder}/in.wav", f"{folder}/out.wav"
            wavfile.write(source, rate, x.astype(np.float32))
            words = [word.replace("{in}", source).replace("{out}", result) for word in shlex.split(self.command)]
            done = subprocess.run(words, capture_output=True, text=True, timeout=900)
            if done.returncode:
                raise SystemExit(f"failed: {' '.join(done.stderr.split())[-300:]}")
            self.printed = done.stdout
            y = load(Path(result), rate, channels)
        if self.align:
            y = aligned(x, y, rate)
        if y.shape != (len(x), channels):
            raise SystemExit(f"frames x channels went in as {x.shape} and came out as {y.shape}")
        if not np.isfinite(y).all():
            raise SystemExit("the output holds NaN or infinity")
        return y


def aligned(x: Audio, y: Audio, rate: int) -> Audio:
    """Removes a peer's uncompensated delay, up to a quarter of a second."""
    match = signal.correlate(y[:, -1], x[:, -1], method="fft")[len(x) - 1 :][: rate // 4]
    y = y[np.argmax(np.abs(match)) :][: len(x)]
    return np.pad(y, ((0, len(x) - len(y)), (0, 0)))
