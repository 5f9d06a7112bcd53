"""How often good stereo is taken for flawed, and how often a true flaw is seen.

The processor must split stereo into sides and centre. The three add up to the input exactly, except while a
misalignment is believed, so the sum shows what the detector thinks.
"""

from pathlib import Path

import numpy as np

from audio import Audio, Figures, Processor, at_level, files, load, power, window_power

RATE = 48_000
WINDOW = RATE // 10
NOTICED = 30  # A flaw has this many windows to be seen.
LAGS = [3, 49, 480]


def is_stereo(x: Audio) -> bool:
    return power(x[:, 0] - x[:, 1]) > 1e-4 * power(x)


def songs(corpus: Path) -> list[tuple[Audio, Audio]]:
    """Each stereo song's vocals and backing, whether the corpus keeps them in a folder or side by side."""
    pairs = []
    for vocals in sorted((corpus / "stems").rglob("*vocals.*")):
        backing = vocals.with_name(vocals.name.replace("vocals", "accompaniment"))
        voice, band = load(vocals, RATE, 2), load(backing, RATE, 2)
        if is_stereo(band):
            pairs.append((voice[: len(band)], band[: len(voice)]))
    return pairs


def late(x: Audio, frames: int) -> Audio:
    return np.column_stack([x[:, 0], np.roll(x[:, 1], frames)])


def score(corpus: Path, process: Processor, seed: int) -> Figures:
    def is_believed(x: Audio) -> np.ndarray:
        three = process(x, RATE, channels=3)
        error = window_power(three[:, :2] + three[:, 2:] - x, WINDOW)
        return error > 1e-8 * window_power(x, WINDOW) + 1e-15

    rng = np.random.default_rng(seed)
    pairs = songs(corpus)
    folders = [folder for folder in (corpus / "clean", corpus / "instruments") if folder.is_dir()]
    pieces = [load(path, RATE, 2) for folder in folders for path in files(folder)]
    good = [x for voice, band in pairs for x in (voice + band, band)] + [x for x in pieces if is_stereo(x)]
    doubled, flawed = [], []
    for voice, band in pairs:
        # The singer starts within the first second, so there is a centre to be heard.
        start = np.argmax(np.abs(voice[:, 0]) > 0.1 * np.abs(voice).max())
        voice, band = (part[start:][: 12 * RATE] for part in (voice, band))
        centre, double = (at_level(part.mean(axis=1, keepdims=True), -26).repeat(2, axis=1) for part in (voice, band))
        doubled.append(0.7 * centre + late(double, int(rng.integers(RATE // 1000, RATE // 70))))
        flawed += [(voice + band) * [1, -1], late(voice + band, rng.choice(LAGS))]

    false_alarms = [is_believed(x) for x in good]
    return {
        "good_minutes": sum(map(len, good)) / RATE / 60,
        "good_time_pct": 100 * np.concatenate(false_alarms).mean(),
        "good_pieces_pct": 100 * np.mean([windows.any() for windows in false_alarms]),
        "doubled_time_pct": 100 * np.concatenate([is_believed(x) for x in doubled]).mean(),
        "flawed_time_pct": 100 * np.concatenate([is_believed(x)[NOTICED:] for x in flawed]).mean(),
    }
