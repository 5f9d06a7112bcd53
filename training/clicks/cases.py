"""The candidates that the filter examines in clean and in damaged music, with the truth about each."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import signal

from audio import Array, Random, at_speed, gain, held_out, load, log_uniform, panned, recordings, reverberant, rms
from tracing import Traced, Tracer

from .damage import LONGEST, RATE, click
from .predictor import ANCHOR, CONTEXT, LEAD, SHORT, SPAN, TAPS, predictor

PIECE = 2 * RATE
FEATURES = 444
PRE_ECHO = 10
MOST_ROWS = LEAD + LONGEST + 20
# Seconds to draw from each file, for each kind of recording.
SECONDS = {"sampled-instruments": 14, "music": 30, "speech": 6, "synthetic-singing": 2}
Cases = dict[str, Array]


def pieces(roots: list[Path], validation: bool, rng: Random) -> Iterator[Array]:
    for kind, seconds in SECONDS.items():
        for path in (p for p in recordings(roots, kind) if held_out(p) == validation):
            whole = load(path, RATE, 2, 60)
            for _ in range(seconds * RATE // PIECE):
                # Fast playback stands in for low sample rates, and fills the top that lossy coding left empty.
                speed = rng.choice([1, log_uniform(rng, 0.7, 1.5), log_uniform(rng, 1.2, 4)], p=[0.4, 0.5, 0.1])
                start = rng.integers(max(1, len(whole) - int(PIECE * speed)))
                x = at_speed(whole[start : start + int(PIECE * speed)], speed)
                if len(x) > 4 * SPAN and rms(x) > 1e-4:
                    yield mastered(x, rng)


def knocks(frames: int, rng: Random) -> Array:
    """Wood on wood, as short as a pop: but it rings as it dies, and the room answers it."""
    t, x = np.arange(2000), np.zeros((frames + 2000, 2))
    life, pitches = log_uniform(rng, 45, 300), [log_uniform(rng, 700, 11_000) for _ in range(rng.integers(2, 9))]
    for at in rng.integers(frames, size=rng.integers(4, 16)):
        modes = [np.sin(2 * np.pi * pitch * rng.uniform(0.95, 1.05) * t / RATE) * rng.normal() for pitch in pitches]
        knock = (np.sum(modes, axis=0) + rng.standard_normal(len(t)) * rng.uniform(0, 1)) * np.exp(-t / life)
        knock *= np.minimum(1, (t + 1) / log_uniform(rng, 1, 60)) * gain(rng.uniform(-12, 0))
        x[at : at + len(t)] += panned(knock[:, None], rng.uniform(-0.7, 0.7))
    x = reverberant(x, RATE, rng, rng.uniform(0.1, 1), rng.uniform(-22, -3))[:frames]
    return x / np.abs(x).max()


def mastered(x: Array, rng: Random) -> Array:
    if rng.random() < 0.12:
        x = x + knocks(len(x), rng) * rms(x) * log_uniform(rng, 4, 300)
    if rng.random() < 0.15:
        x = reverberant(x, RATE, rng, rng.uniform(0.2, 1), rng.uniform(-25, -3))[: len(x)]
    if rng.random() < 0.4:
        x = signal.lfilter([1, rng.uniform(-0.9, 0.5)], [1, rng.uniform(-0.7, 0.3)], x, axis=0)
    x = x / rms(x)
    if rng.random() < 0.15:
        limit = np.abs(x).max() * rng.uniform(0.25, 0.9)
        x = np.clip(x, -limit, limit) if rng.random() < 0.5 else limit * np.tanh(x / limit)
    hiss = signal.lfilter([1], [1, -rng.uniform(0, 0.9)], rng.standard_normal(x.shape), axis=0)
    x = x + hiss * gain(rng.uniform(-85, -50) if rng.random() < 0.75 else rng.uniform(-50, -22))
    return 0.08 * (x[:, [0, 0]] if rng.random() < 0.12 else x)


def scratched(music: Array, rng: Random) -> tuple[Array, Array]:
    """The damage, and for each sample the first and last sample of the click it belongs to, or zeros."""
    damage, bounds = np.zeros_like(music), np.zeros((len(music), 2), int)
    # Crackle is dense and mostly faint, with the odd large click.
    dense = rng.random() < 0.3
    count = int(len(music) / RATE * (log_uniform(rng, 30, 300) if dense else log_uniform(rng, 7, 30)))
    size = rng.uniform(-42, -14) if dense else rng.uniform(-16, 8)
    for at in np.sort(rng.integers(ANCHOR, len(music) - CONTEXT, count)):
        shape = click(rng, dense)
        damage[at : at + len(shape)] += (
            shape * 0.08 * gain(size + (min(35, rng.exponential(9)) if dense else rng.uniform(-10, 12)))
        )
        remaining = np.cumsum(np.square(shape).sum(axis=1)[::-1])[::-1]
        end = at + np.count_nonzero(remaining > 0.002 * remaining[0])
        bounds[at - PRE_ECHO : end + 16] = at - PRE_ECHO, end
    return damage, bounds


def transferred(parts: list[Array], rng: Random) -> list[Array]:
    """Music and damage through one converter, so that a click does not stand out by its bandwidth alone."""
    if rng.random() < 0.25:
        return parts
    edge = rng.uniform(0.85, 0.96) if rng.random() < 0.65 else rng.uniform(0.35, 0.85)
    taps = signal.firwin(2 * int(rng.integers(8, 40)) + 1, edge, window=("kaiser", rng.uniform(4, 9)))[:, None]
    music, *others = (signal.oaconvolve(part, taps, "same", axes=0) for part in parts)
    return [music + rng.standard_normal((len(music), 1)) * gain(rng.uniform(-115, -88)), *others]


def stands_alone(error: Array) -> Array:
    """A large, brief error with nothing like it nearby. In supposedly clean music that is a real click."""
    peak = np.abs(error[:, CONTEXT - 8 : CONTEXT + 16]).max(axis=1)
    elsewhere = np.abs(np.delete(error, np.s_[CONTEXT - LEAD : CONTEXT + 64], axis=1)).max(axis=1)
    before, after = (
        error[:, part].std(axis=1) for part in (np.s_[: CONTEXT - LEAD], np.s_[CONTEXT + 64 : CONTEXT + 400])
    )
    return (peak > 2.5 * elsewhere) & (after < 1.4 * before)


def candidates_in(tracer: Tracer, stereo: Array) -> Traced:
    """The parts are features, error levels, the peak's power, and SPAN samples before and after earlier repairs."""
    return tracer.run("clicks", stereo, RATE, [FEATURES, 2 * SHORT, 1, SPAN, SPAN]).within(0, len(stereo) - SPAN)


def cases_in(tracer: Tracer, music: Array, damage: Array, bounds: Array, rng: Random) -> Cases | None:
    found = candidates_in(tracer, music + damage)
    found = found.take(rng.permutation(len(found.start))[: 70 if damage.any() else 24])
    if not len(found.start):
        return None
    features, error_levels, peak_power, raw, x = found.parts
    at = found.start + ANCHOR
    start, end = bounds[at].T
    harm = damage[found.start[:, None] + np.arange(SPAN), found.channel[:, None]] - (raw - x)

    rows = np.clip(end - at + LEAD + rng.integers(2, 32, len(at)), LEAD + 4, MOST_ROWS)
    a, variance = predictor(x, np.maximum(SHORT, rows - LEAD))
    first = ANCHOR - LEAD
    error = signal.fftconvolve(x[:, first - TAPS + 1 : first + MOST_ROWS + TAPS - 1], a, "valid", axes=1)
    pull = signal.fftconvolve(error, a[:, ::-1], "valid", axes=1)
    truth = harm[:, first : first + MOST_ROWS]
    # A click that is all in the other channel is not this candidate's cause.
    explained = np.square(signal.fftconvolve(harm[:, ANCHOR - TAPS : ANCHOR + 16], a, "valid", axes=1)).sum(axis=1)
    is_click = (start > 0) & (explained > 0.2 * np.square(error[:, LEAD : LEAD + 16]).sum(axis=1))
    usable = is_click | ~stands_alone(signal.fftconvolve(x, a, "valid", axes=1)[:, 1:])
    inside = (np.arange(MOST_ROWS) < rows[:, None]) & is_click[:, None]
    scale = 1 / np.sqrt(peak_power)
    swing = np.abs(x[:, first + 8 : ANCHOR + 48] - x[:, first : ANCHOR + 40]).max(axis=1)
    return {
        "features": features[usable].astype(np.float16),
        "is_click": is_click[usable],
        "size": (swing[usable] / 0.08).astype(np.float32),
        "length": np.clip(end - at + LEAD, LEAD + 1, MOST_ROWS)[is_click],
        "rows": rows[is_click],
        "error_levels": error_levels.reshape(-1, 2, SHORT)[is_click].astype(np.float16),
        "filter": (a / np.sqrt(variance)[:, None] / scale)[is_click],
        "pull": (pull / variance[:, None] / scale)[inside],
        "truth": (truth * scale)[inside].astype(np.float32),
    }


def collect(tracer: Tracer, roots: list[Path], path: Path, validation: bool, rng: Random) -> Cases:
    if not path.exists():
        found = []
        for music in pieces(roots, validation, rng):
            damage, bounds = scratched(music, rng)
            music, damage = transferred([music, damage], rng)
            # A stream with one channel is its own neighbour.
            channels = [0, 0] if rng.random() < 0.25 else [0, 1]
            for harm in (0, 1):
                found.append(cases_in(tracer, music[:, channels], harm * damage[:, channels], harm * bounds, rng))
        batches = [cases for cases in found if cases]
        np.savez(path, allow_pickle=False, **{name: np.concatenate([b[name] for b in batches]) for name in batches[0]})
    return dict(np.load(path))
