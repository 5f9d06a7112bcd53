"""The ingredients of a show, each in many rooms and at many pitches."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

from audio import Array, Random, at_speed, compressed, gain, load, log_uniform, panned, reverberant, rms
from masking.bands import RATE
from masking.bank import Bank, Pool

from . import sounds
from .deliveries import shouts_and_whispers
from .features import LAYOUT


def packed_powers(powers: Array) -> Array:
    """At unit level while it sounds, and as amplitudes, which 16-bit floats can hold."""
    level = powers.sum(axis=(1, 2))
    loud = level[level >= level.mean() / 30].mean()
    return (100 * np.sqrt(powers / (loud + 1e-20))).astype(np.float16)


def packed(audio: Array) -> Array:
    return packed_powers(LAYOUT.powers(audio))


def unpacked(amplitudes: Array) -> Array:
    amplitudes *= amplitudes
    amplitudes *= np.float32(1e-4)
    return amplitudes


def bursts(x: Array) -> list[Array]:
    """Cuts a compilation at its silences."""
    step = RATE // 50
    power = np.add.reduceat(np.square(x).sum(axis=1), np.arange(0, len(x), step))
    sounding = ndimage.binary_closing(np.pad(power > np.percentile(power, 95) / 2000, 8), np.ones(8))[8:-8]
    spans = [span for (span,) in ndimage.find_objects(ndimage.label(sounding)[0]) if span.stop - span.start > 30]
    return [x[span.start * step : span.stop * step] for span in spans]


def broadcast(x: Array, rng: Random, room_chance: float, wet_db: tuple[float, float]) -> Array:
    if rng.random() < room_chance:
        x = reverberant(x, RATE, rng, log_uniform(rng, 0.2, 1.6), rng.uniform(*wet_db))
    return compressed(x, RATE, rng) if rng.random() < 0.35 else x


def voices(paths: list[Path], rng: Random) -> Iterator[Array]:
    for path in paths:
        x = load(path, RATE, 1)
        yield x
        for at in range(0, len(x), 12 * RATE):
            for _ in range(2):
                yield broadcast(at_speed(x[at : at + 12 * RATE], rng.uniform(0.85, 1.3)), rng, 0.7, (-22, 0))


def as_recorded(paths: list[Path], rng: Random) -> Iterator[Array]:
    for path in paths:
        x = load(path, RATE, 2, 100)
        yield x[: 70 * RATE]
        yield at_speed(x[-30 * RATE :], rng.uniform(0.75, 1.35))


def at_speeds(paths: list[Path], rng: Random) -> Iterator[Array]:
    for path in paths:
        x = load(path, RATE)
        yield from (at_speed(x, speed) for speed in (0.85, 0.925, 1, 1.075, 1.15, 1.25))


def backings(paths: list[Path], rng: Random) -> Iterator[Array]:
    return at_speeds([path for path in paths if path.stem.endswith("-accompaniment")], rng)


def audiences(paths: list[Path], rng: Random) -> Iterator[Array]:
    for path in paths:
        parts = bursts(load(path, RATE))
        for part in parts:
            for _ in range(max(10, 30 // len(parts))):
                start = rng.integers(max(1, len(part) - 12 * RATE))
                yield broadcast(at_speed(part[start : start + 12 * RATE], rng.uniform(0.8, 1.25)), rng, 0.4, (-10, 8))


def built_crowds(paths: list[Path], rng: Random) -> Iterator[Array]:
    """Four to forty people who start together and stop one by one."""
    solos = [burst for path in paths for burst in bursts(load(path, RATE, 1, 40))[:6]]
    solos = [at_speed(x[: 8 * RATE], rng.uniform(0.8, 1.3)) / rms(x) for x in solos for _ in range(4)]
    for _ in range(10 * len(paths)):
        frames = int(RATE * log_uniform(rng, 1.2, 6))
        crowd = np.zeros((frames + RATE, 2), np.float32)
        for _ in range(int(log_uniform(rng, 4, 40))):
            solo = solos[rng.integers(len(solos))]
            solo = solo[rng.integers(len(solo) // 3) :][: int(frames * rng.uniform(0.4, 1))]
            fade = np.linspace(1, 0, len(solo), dtype=np.float32) ** rng.uniform(0.3, 1.5) * gain(rng.normal(0, 3))
            at = min(RATE, int(rng.exponential(0.15) * RATE))
            crowd[at : at + len(solo)] += panned(solo * fade[:, None], rng.uniform(-1, 1))
        yield broadcast(crowd, rng, 0.95, (-4, 12))


def held_chords(rng: Random) -> Iterator[Array]:
    """Pads, organs and hums, which stand still for longer than a laugh lasts. The recorded music seldom does."""
    times = np.arange(7 * RATE, dtype=np.float32) / RATE
    for _ in range(250):
        root, darkness, x = log_uniform(rng, 50, 600), rng.uniform(0.6, 3), np.zeros((len(times), 2), np.float32)
        vibrato = rng.choice([0, 0, 1e-4]) * np.sin(2 * np.pi * rng.uniform(4, 7) * times)
        for semitones in rng.choice([0, 3, 4, 5, 7, 10, 12, 15, 16, 19, 24], rng.integers(1, 6), replace=False):
            phase = (2 * np.pi * root * 2 ** (semitones / 12) * (times + vibrato)).astype(np.float32)
            partials = range(1, min(int(log_uniform(rng, 2, 20)), int(8000 / root / 2 ** (semitones / 12))) + 1)
            note = sum((np.sin(k * phase) * gain(rng.normal(0, 3)) / k**darkness for k in partials), 0 * times)
            x += panned((note * np.exp(-times * rng.choice([0, 0, 0.3])))[:, None], rng.uniform(-0.7, 0.7))
        yield packed(broadcast(x, rng, 0.4, (-15, 5))[: len(x)])


@dataclass
class Sources:
    speech: Pool
    actors_laughing: Pool
    singing: Pool
    music: Pool
    instruments: Pool
    ambience: Pool
    rooms: Pool
    backings: Pool
    sampled_instruments: Pool
    chords: Pool
    quiet_shows: Pool
    boos: Pool
    applause: Pool
    built_applause: Pool
    crowds: Pool
    built_crowds: Pool
    clappers: Pool
    whoops: Pool
    shouts_and_whispers: Pool
    recorded_effects: Pool
    everyday_events: Pool
    synthetic_effects: Pool
    # Model-labelled parts of real programmes; absent until the network has labelled them.
    real_laughter: Pool | None = None
    real_talk: Pool | None = None
    real_shows: Pool | None = None


def gather(bank: Bank) -> Sources:
    pool = partial(bank.pool, pack=packed)
    return Sources(
        speech=pool("speech", voices),
        actors_laughing=pool("solo-laughs", voices),
        music=pool("music", as_recorded),
        instruments=pool("instruments", at_speeds),
        sampled_instruments=pool("sampled-instruments", as_recorded),
        chords=bank.cached("chords", held_chords),
        backings=pool("stems", backings),
        rooms=pool("rooms", at_speeds),
        ambience=pool("other", as_recorded),
        quiet_shows=pool("quiet-shows", at_speeds),
        boos=pool("boos", at_speeds),
        applause=pool("applause", audiences),
        built_applause=bank.cached("built-applause", lambda rng: map(packed, sounds.applause(rng))),
        crowds=pool("crowd", audiences),
        built_crowds=pool("solo-laughs", built_crowds),
        singing=pool("singing", voices),
        clappers=bank.cached("clappers", lambda rng: map(packed, sounds.clappers(rng))),
        whoops=bank.cached("whoops", lambda rng: map(packed, sounds.whoops(rng))),
        shouts_and_whispers=pool("speech", shouts_and_whispers),
        recorded_effects=pool("effects", sounds.recorded_effects),
        everyday_events=pool("other", sounds.everyday_events),
        synthetic_effects=bank.cached("synthetic-effects", lambda rng: map(packed, sounds.synthetic_effects(rng))),
    )
