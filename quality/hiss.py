"""dehiss: how much noise goes, and how much music goes with it?

Each clean piece is a stream of its own at -22 dBFS, with tape hiss or a real groove 15 or 30 dB below it. It is played
after a lead-in and before a pause, and again from its first note. A gain is the rise in SDR above 40 Hz. Warble is the
rise in kurtosis of the pause's spectrogram, where 1 means none. Real records have no clean version, so there the floor
is the quietest fifth of the treble, and the notes are the cells 10 dB above their neighbours.
"""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import ndimage, signal

from audio import Audio, Figures, Processor, at_level, db, files, load, means, power, sdr, shape_of, window_power

RATE = 44_100
MUSIC_DBFS = -22
LEAD_IN, PAUSE = 3 * RATE // 2, RATE
Random = np.random.Generator


def passed(x: Audio, kind: str, hertz: float | list[float]) -> Audio:
    return signal.sosfiltfilt(signal.butter(4, hertz, kind, fs=RATE, output="sos"), x, axis=0)


def audible_sdr(truth: Audio, estimate: Audio) -> float:
    return min(60, sdr(passed(truth, "high", 40), passed(estimate, "high", 40)))


def cells(x: Audio, low_hz: float, high_hz: float, size: int = 2048) -> np.ndarray:
    """Returns the power in each bin and frame."""
    hertz, _, powers = signal.spectrogram(x.T, RATE, "hann", size, size // 2, detrend=False)
    return powers.mean(axis=0)[(hertz > low_hz) & (hertz < high_hz)] + 1e-20


def recording(path: Path, seconds: float) -> Audio:
    return load(path, RATE, min(2, shape_of(path)[1]), seconds)


def as_piece(x: Audio) -> Audio:
    return at_level(x * signal.windows.tukey(len(x), 0.02)[:, None], MUSIC_DBFS)


def chord(keys: list[float], partials: int, seconds: float, rng: Random) -> Audio:
    """The keys are MIDI's."""
    t = np.arange(int(seconds * RATE))[:, None] / RATE
    lines = [(440 * 2 ** ((key - 69) / 12) * k, 1 / k) for key in keys for k in range(1, partials + 1)]
    return np.sum([size * np.sin(2 * np.pi * (hertz * t + rng.random())) for hertz, size in lines], axis=0)


def held_sounds(rng: Random) -> list[Audio]:
    """An organ, strings and a ride cymbal: they are as steady as noise."""
    strings = [key + rng.normal(0, 0.1) for key in (50, 57, 65, 74) for _ in range(3)]
    strokes = 0.4 ** (np.arange(6 * RATE)[:, None] / RATE % 0.5 / 0.5)
    cymbal = passed(rng.standard_normal((6 * RATE, 1)), "band", [2500, 16_000]) * strokes
    return [as_piece(x) for x in (chord([31, 43, 55, 59, 62], 8, 8, rng), chord(strings, 16, 6, rng), cymbal)]


def tape_hiss(frames: int, rng: Random) -> Audio:
    white = rng.standard_normal((frames, 2))
    tilted = white + signal.sosfilt(signal.butter(1, 300, fs=RATE, output="sos"), white, axis=0) * rng.uniform(0, 3)
    return signal.sosfilt(signal.butter(2, rng.uniform(8000, 16_000), fs=RATE, output="sos"), tilted, axis=0)


def grooves(corpus: Path) -> Iterator[Audio]:
    """Rumble and clicks are other filters' jobs, so they are held down."""
    for path in files(corpus / "vinyl-noise"):
        x = passed(load(path, RATE, 2), "high", 100)
        envelope = ndimage.uniform_filter1d(x**2, 64, axis=0)
        yield x / np.sqrt(np.maximum(1, ndimage.maximum_filter1d(envelope, 64, axis=0) / (4 * np.median(envelope))))


def kurtosis(powers: np.ndarray) -> float:
    return float(np.mean((powers / powers.mean(axis=1, keepdims=True)) ** 2))


def with_noise(piece: Audio, noise: Audio, snr_db: float, process: Processor) -> Figures:
    music = np.pad(piece, ((LEAD_IN, PAUSE), (0, 0)))
    noise = at_level(np.resize(noise[:, : piece.shape[1]], music.shape), MUSIC_DBFS - snr_db)
    x, playing, resting = music + noise, slice(LEAD_IN, -PAUSE), slice(-PAUSE * 8 // 10, -PAUSE // 10)
    y, untouched = process(x, RATE), audible_sdr(piece, x[playing])
    before, after = (cells(part[resting], 200, 12_000) for part in (x, y))
    return {
        "lead_in_gain_db": audible_sdr(piece, y[playing]) - untouched,
        "first_note_gain_db": audible_sdr(piece, process(x[playing], RATE)) - untouched,
        "pause_db": float(np.mean(10 * np.log10(after.mean(axis=1) / before.mean(axis=1)))),
        "warble": kurtosis(after) / kurtosis(before),
    }


def under_bass(pieces: list[Audio], process: Processor, rng: Random) -> Figures:
    """Playing the noise with both signs tells what is left of it from what is done to the music."""
    bass = [as_piece(chord([key], 4, 1, rng)) for key in (28, 31, 34, 35, 43, 47)]
    music = np.concatenate([piece[:, :1] for piece in pieces[:3]] + bass)
    t = np.arange(len(music))[:, None] / RATE
    noises = {"rumble": at_level(passed(rng.standard_normal(music.shape), "band", [6, 18]), MUSIC_DBFS - 5)}
    for mains in (50, 60):
        phase = 2 * np.pi * mains * (t + 0.004 * np.sin(t / 4))
        hum = np.sum([np.sin(k * phase + 7 * rng.random()) / k for k in range(1, 13)], axis=0)
        noises[f"hum_{mains}"] = at_level(hum, MUSIC_DBFS - 20)
    figures, harms = {}, []
    for name, noise in noises.items():
        plus, minus = (process(music + sign * noise, RATE) for sign in (1, -1))
        figures[f"{name}_db"] = db(power((plus - minus)[3 * RATE :] / 2) / power(noise))
        harms.append(min(60, sdr(*(passed(x, "band", [35, 300]) for x in (music, (plus + minus) / 2)))))
    return figures | {"bass_sdr_db": min(harms)}


def on_record(x: Audio, process: Processor) -> Figures:
    y = process(x, RATE)
    floors = [np.quantile(window_power(passed(part, "band", [4000, 12_000]), RATE // 20), 0.2) for part in (x, y)]
    before, after = (cells(part, 150, 6000) for part in (x, y))
    is_note = ndimage.minimum_filter1d(before, 3, axis=1) > 10 * ndimage.median_filter(before, (21, 1))
    return {
        "records_floor_db": db(floors[1] / floors[0]),
        "records_notes_db": db(float(np.mean((after / before)[is_note]))),
    }


def score(corpus: Path, process: Processor, seed: int) -> Figures:
    rng = np.random.default_rng(seed)
    pieces = [as_piece(recording(path, 5)) for path in files(corpus / "clean")]
    surfaces, rows = itertools.cycle(list(grooves(corpus))), []
    for number, piece in enumerate(pieces, seed):
        noise = next(surfaces) if number % 2 else tape_hiss(8 * RATE, rng)
        rows.append(with_noise(piece, noise, 15 if number % 4 < 2 else 30, process))
    worst_gain = min(min(row["lead_in_gain_db"], row["first_note_gain_db"]) for row in rows)
    clean = [audible_sdr(piece, process(piece, RATE)) for piece in pieces + held_sounds(rng)]
    return {
        **means(rows),
        "worst_gain_db": worst_gain,
        "clean_worst_sdr_db": min(clean),
        **under_bass(pieces, process, rng),
        **means([on_record(recording(path, 10), process) for path in files(corpus / "vinyl-transfers")]),
    }
