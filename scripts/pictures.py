"""Draws the manual's pictures from generated audio. Needs a built plugin, and python3-matplotlib."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from scipy import signal
from scipy.io import wavfile

from generated import RATE, Array, add, at_level, band, scenes, write

PROJECT = Path(__file__).resolve().parent.parent
# Seconds shown, the top of the picture in kHz, and frames in each transform.
VIEWS = {
    "laughremove": (12, 6, 1024),
    "centercut": (4, 4, 2048),
    "vocalcancel": (4, 4, 2048),
    "declick": (3, 20, 256),
    "dehiss": (6, 8, 2048),
}


def processed(x: Array, *element: str) -> Array:
    with tempfile.TemporaryDirectory() as folder:
        before, after = Path(folder, "before.wav"), Path(folder, "after.wav")
        write(before, x)
        subprocess.run([PROJECT / "pipelines/process", *element, before, after], check=True, capture_output=True)
        return np.array(wavfile.read(after)[1] / 32768)


def save(name: str) -> None:
    pyplot.savefig(PROJECT / f"docs/pictures/{name}", dpi=80)
    pyplot.close()


def draw_spectrograms(element: str, x: Array) -> None:
    seconds, top, size = VIEWS[element]
    _, rows = pyplot.subplots(2, sharex=True, figsize=(10, 5), layout="constrained")
    for axes, title, audio in zip(rows, ("before", "after"), (x, processed(x, element)), strict=True):
        spectra = signal.stft(audio[: seconds * RATE, 0], nperseg=size, noverlap=size * 3 // 4)[2]
        levels = 20 * np.log10(np.abs(spectra) + 1e-9)
        axes.imshow(
            levels,
            origin="lower",
            aspect="auto",
            cmap="magma",
            vmin=-100,
            vmax=-25,
            extent=(0, seconds, 0, RATE / 2000),
        )
        axes.set(ylim=(0, top), ylabel="kHz", title=f"{title} (left channel)")
    rows[-1].set_xlabel("seconds")
    save(f"{element}.jpg")


def draw_pan_curves() -> None:
    angles, laws = np.arange(-180, 181, 5), ("constant-power", "vbap", "optimal")
    _, rows = pyplot.subplots(len(laws), sharex=True, figsize=(10, 6), layout="constrained")
    for axes, law in zip(rows, laws, strict=True):
        gains = [2 * processed(np.full((100, 1), 0.5), "surroundpan", f"law={law}", f"azimuth={a}")[0] for a in angles]
        axes.plot(angles, gains, label=["front left", "front right", "centre", "left surround", "right surround"])
        axes.set(title=law, ylabel="gain", xlim=(180, -180), xticks=[-180, -110, -30, 0, 30, 110, 180])
    rows[0].legend(ncol=5, loc="lower center", bbox_to_anchor=(0.5, 1.15), frameon=False)
    rows[-1].set_xlabel("azimuth in degrees, layout=itu")
    save("surroundpan.png")


if __name__ == "__main__":
    for name, (kept, removed) in scenes().items():
        if name == "laughremove":
            add(kept, at_level(band(np.random.default_rng(1)), -30), 6.2)
        if name in VIEWS:
            draw_spectrograms(name, kept + removed)
    draw_pan_curves()
