"""Produced vocals, spoken lines, and the music and noise to put under them. Clips are samples x (mid, side)."""

import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import signal

from audio import Array, Random, at_speed, compressed, gain, load, log_uniform, panned, recordings, reverberant
from masking.bands import RATE
from masking.bank import Bank

from . import harmony

TAKE = 14 * RATE
# Names of vocals that have been through a studio, and of those that are as the microphone took them.
PRODUCED_SINGING, DRY_STEMS = "medleydb-", "mir1k-"


def packed(x: Array) -> Array:
    """At unit level while it sounds. Channels come in pairs, or there is one."""
    left, right = x[:, 0::2], x[:, 1::2] if x.shape[1] > 1 else x
    mid_side = np.stack([left + right, left - right], axis=2).reshape(len(x), -1)
    step = RATE // 20
    powers = np.square(mid_side[: len(x) // step * step]).reshape(len(x) // step, -1).sum(axis=1) / step
    return (mid_side / np.sqrt(powers[powers >= powers.mean() / 30].mean() + 1e-20)).astype(np.float16)


def wobbled(x: Array, rng: Random) -> Array:
    """A second take: the same line, a little early or late, and a little out of tune."""
    knots = np.arange(0, len(x) + RATE, RATE // 3)
    lag = np.interp(np.arange(len(x)), knots, rng.uniform(0.01, 0.01 + log_uniform(rng, 0.002, 0.015), len(knots)))
    return x[np.maximum(0, np.arange(len(x)) - (lag * RATE).astype(int))]


def produced(voice: Array, rng: Random) -> Array:
    """What a studio does to a lead vocal: compression, doubles, echo and reverberation."""
    if rng.random() < 0.7:
        voice = compressed(voice, RATE, rng)
    voice = voice / (np.abs(voice).max() + 1e-9)
    if rng.random() < 0.15:
        voice = np.tanh(voice * rng.uniform(2, 8)) / 2
    x = panned(voice, float(np.clip(rng.normal(0, rng.choice([0, 0, 0.05, 0.15])), -1, 1)))
    if rng.random() < 0.3:
        level, spread = gain(rng.uniform(-14, -2)), rng.uniform(0.2, 1)
        x = x + level * (panned(wobbled(voice, rng), -spread) + panned(wobbled(voice, rng), spread))
    if rng.random() < 0.3:
        lag = int(RATE * rng.uniform(0.08, 0.45))
        echo = signal.lfilter([0.5], [1, -0.5], voice, axis=0).astype(np.float32)
        x[lag:] += gain(rng.uniform(-22, -8)) * panned(echo, rng.uniform(-1, 1))[: max(0, len(x) - lag)]
    if rng.random() < 0.9:
        x = reverberant(x, RATE, rng, log_uniform(rng, 0.4, 2.5), rng.uniform(-24, -5))
    return x[: len(voice)]


def takes(paths: list[Path]) -> Iterator[Array]:
    for path in paths:
        x = load(path, RATE, 1)
        yield from (x[at : at + TAKE] for at in range(0, max(1, len(x) - RATE), TAKE) if x[at : at + TAKE].any())


def sung(paths: list[Path], rng: Random, versions: int = 6) -> Iterator[Array]:
    return (produced(at_speed(x, log_uniform(rng, 0.8, 1.3)), rng) for x in takes(paths) for _ in range(versions))


def sung_once(paths: list[Path], rng: Random) -> Iterator[Array]:
    return sung(paths, rng, 1)


def stacked(paths: list[Path], rng: Random) -> Iterator[Array]:
    for take in filter(None, map(harmony.analysed, takes(paths))):
        for _ in range(3):
            x = compressed(harmony.stack(take, rng), RATE, rng)
            if rng.random() < 0.2:
                x = np.tanh(x / x.std() * rng.uniform(0.3, 2))
            yield reverberant(x, RATE, rng, log_uniform(rng, 0.4, 2.5), rng.uniform(-26, -3))[: len(x)]


def spoken(paths: list[Path], rng: Random) -> Iterator[Array]:
    for take in takes(paths):
        yield take
        x = at_speed(take, log_uniform(rng, 0.8, 1.3))
        x = compressed(x, RATE, rng) if rng.random() < 0.5 else x
        yield reverberant(x, RATE, rng, log_uniform(rng, 0.15, 0.8), rng.uniform(-30, -8))


def transposed(paths: list[Path], rng: Random) -> Iterator[Array]:
    for path in paths:
        x = load(path, RATE, 2, 130)
        yield x[-50 * RATE :]
        yield at_speed(x[len(x) // 8 :][: 50 * RATE], log_uniform(rng, 0.75, 1.35))


def many_ways(paths: list[Path], rng: Random) -> Iterator[Array]:
    """For the few real instruments and backings. Mono ones are produced like vocals, so that this is no clue."""
    for path in paths:
        whole = load(path, RATE, 2)
        is_mono = np.abs(whole[:, 0] - whole[:, 1]).max() < np.abs(whole).max() / 30
        for at in range(0, max(1, len(whole) - RATE), TAKE):
            for _ in range(8):
                x = at_speed(whole[at : at + TAKE], log_uniform(rng, 0.7, 1.45))
                yield produced(x[:, :1], rng) if is_mono and x.any() and rng.random() < 0.7 else x


def as_produced(paths: list[Path], rng: Random) -> Iterator[Array]:
    """Vocals that have their studio's width and reverberation already."""
    for path in paths:
        if path.name.startswith(PRODUCED_SINGING):
            x = load(path, RATE, 2)
            yield from (at_speed(x, log_uniform(rng, 0.8, 1.28)) for _ in range(12))


def song_paths(bank: Bank, dry: bool) -> list[Path]:
    """The vocals of the songs with their own backing. Songs are few, so one in five is for validation."""
    found = [path for path in recordings(bank.roots, "stems") if path.stem.endswith("-vocals")]
    found = [path for path in found if path.name.startswith(DRY_STEMS) == dry] or found
    return [path for path in found if (zlib.crc32(path.stem.encode()) % 5 == 0) == bank.validation] or found


def load_song(path: Path) -> Array:
    """Four channels: the vocals, and the backing that they were sung to."""
    vocals = load(path, RATE, 2)
    backing = load(path.with_stem(path.stem.removesuffix("vocals") + "accompaniment"), RATE, 2)
    return np.hstack([vocals[: len(backing)], backing[: len(vocals)]])


def dry_songs(paths: list[Path], rng: Random) -> Iterator[Array]:
    """As `load_song` gives them, but produced, and each part at unit level."""
    for song in map(load_song, paths):
        for at in np.repeat(np.arange(0, max(1, len(song) - RATE), TAKE), 5):
            x = at_speed(song[at : at + TAKE], log_uniform(rng, 0.85, 1.35))
            room = reverberant(x[:, 2:], RATE, rng, log_uniform(rng, 0.2, 1.5), rng.uniform(-25, -3))
            yield np.hstack([packed(produced(x[:, :1], rng)), packed(room[: len(x)])])


def records(paths: list[Path], rng: Random) -> Iterator[Array]:
    """Songs from a studio, in many keys. Half of the time, the vocals get more of a studio's treatment."""
    for song in map(load_song, paths):
        for version in range(14):
            x = at_speed(song[rng.integers(max(1, len(song) - 3 * TAKE)) :][: 3 * TAKE], log_uniform(rng, 0.78, 1.3))
            vocals = x[:, :2]
            if version % 2:
                vocals = compressed(vocals, RATE, rng)
                vocals = reverberant(vocals, RATE, rng, log_uniform(rng, 0.4, 2.5), rng.uniform(-24, -7))[: len(x)]
            yield np.hstack([packed(vocals), packed(x[:, 2:])])


class Backings:
    """What goes under either kind of voice."""

    def __init__(self, bank: Bank) -> None:
        pool = partial(bank.pool, pack=packed)
        self.music = pool("music", transposed)
        self.sampled_instruments = pool("sampled-instruments", transposed)
        self.instruments = pool("instruments", many_ways)
        self.songs = bank.cached("songs", partial(dry_songs, song_paths(bank, dry=True)))
        self.records = bank.cached("records", partial(records, song_paths(bank, dry=False)))
