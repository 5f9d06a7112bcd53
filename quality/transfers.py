"""declick on real damaged records. They have no clean version, so this counts the impulses that are left.

A click is a peak between 4 and 16 kHz that lies 7 robust deviations above its 50 ms. It is left if the output is within
6 dB of it. Some are attacks, so none left is not the right answer. The loud ones are the five largest a second.
Many of those are the pulses of a voice or of brass, so the lone ones count too: no peak of half their size stands at
the same distance, of 1.5 to 12.5 ms, on both sides.
Two more figures catch a filter that dulls the treble, or that bites into the music between 100 Hz and 2 kHz.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import ndimage, signal

from audio import Audio, Figures, Processor, db, files, load, means, shape_of, window_power

SECONDS = 20
MP3_RATE = 44_100
DEVIATIONS = 7
LOUD_CLICKS_PER_SECOND = 5
# Of a normal distribution's sizes, in its deviations.
MEDIAN_SIZE = 0.6745


def band(x: Audio, rate: int, low_hz: float, high_hz: float, both_ways: bool) -> Audio:
    sections = signal.butter(4, [low_hz, high_hz], "band", fs=rate, output="sos")
    return (signal.sosfiltfilt if both_ways else signal.sosfilt)(sections, x, axis=0)


def treble(x: Audio, rate: int) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's size, and the deviation around it."""
    sizes = np.abs(band(x, rate, 4000, 16_000, both_ways=True)).max(axis=1)
    window = rate // 20
    windows = np.resize(sizes, (len(sizes) // window + 1, window))
    return sizes, np.median(windows, axis=1).repeat(window)[: len(sizes)] / MEDIAN_SIZE


def is_lone(sizes: np.ndarray, widened: np.ndarray, place: int, rate: int) -> bool:
    periods = np.arange(rate * 3 // 2000, rate // 80)
    before, after = (widened.take(place + side * periods, mode="clip") for side in (-1, 1))
    return bool(2 * np.minimum(before, after).max() < sizes[place])


def compare(x: Audio, y: Audio, rate: int) -> Figures:
    sizes, deviations = treble(x, rate)
    new_sizes, new_deviations = treble(y, rate)
    clicks, _ = signal.find_peaks(sizes, height=DEVIATIONS * deviations + 1e-4, distance=rate // 200)
    largest_first = clicks[np.argsort(-sizes[clicks])]
    is_left = 2 * ndimage.maximum_filter1d(new_sizes, rate // 1000)[largest_first] > sizes[largest_first]
    loud = slice(LOUD_CLICKS_PER_SECOND * len(x) // rate)
    widened = ndimage.maximum_filter1d(sizes, rate // 2000)
    are_lone = np.array([is_lone(sizes, widened, place, rate) for place in largest_first[loud]], bool)
    change, music = (window_power(band(part, rate, 100, 2000, both_ways=False), rate // 20) for part in (y - x, x))
    return {
        "clicks_left_pct": float(100 * is_left.mean()),
        "loud_clicks_left_pct": float(100 * is_left[loud].mean()),
        "lone_loud_clicks_left_pct": float(100 * is_left[loud][are_lone].sum() / max(1, are_lone.sum())),
        "treble_db": 2 * db(float(np.median(new_deviations / (deviations + 1e-12)))),
        "music_change_db": max(-60, db(float(np.median(change / music)))),
    }


def as_mp3(path: Path, channels: int) -> Audio:
    with tempfile.TemporaryDirectory() as folder:
        mp3 = Path(folder) / "record.mp3"
        encode = ["ffmpeg", "-v", "error", "-nostdin", "-i", f"file:{path}", "-t", str(SECONDS), "-b:a", "128k"]
        subprocess.run([*encode, mp3], check=True)
        return load(mp3, MP3_RATE, channels)


def score(corpus: Path, process: Processor, seed: int) -> Figures:
    rows = []
    for path in files(corpus / "vinyl-transfers"):
        rate, channels = shape_of(path)
        x = load(path, rate, channels, SECONDS)
        coded = as_mp3(path, channels)
        row = compare(x, process(x, rate), rate)
        row["mp3_loud_clicks_left_pct"] = compare(coded, process(coded, MP3_RATE), MP3_RATE)["loud_clicks_left_pct"]
        rows.append(row)
    return means(rows)
