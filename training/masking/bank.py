"""Varied recordings, prepared once and kept on disk."""

import zlib
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import torch

from audio import Array, Random, held_out, recordings

from .bands import RATE

Variation = Callable[[list[Path], Random], Iterable[Array]]


class Pool:
    """Clips of one kind, in 16-bit floats. Longer clips are drawn more often, but less than in proportion."""

    def __init__(self, clips: list[Array]) -> None:
        self.clips = [clip for clip in clips if len(clip) > 8]
        self.bounds = np.cumsum([np.sqrt(len(clip)) for clip in self.clips])

    def pick(self, rng: Random) -> Array:
        return self.clips[np.searchsorted(self.bounds, rng.random() * self.bounds[-1])]

    def excerpt(self, rng: Random, length: int) -> Array:
        """At most `length` long."""
        clip = self.pick(rng)
        start = rng.integers(max(1, len(clip) - length))
        return widened(clip[start : start + length])

    def filling(self, rng: Random, length: int) -> Array:
        """Exactly `length` long: a short clip repeats."""
        x = self.excerpt(rng, length)
        return x if len(x) == length else np.resize(x, (length, *x.shape[1:]))


def widened(clip: Array) -> Array:
    # PyTorch converts float16 many times faster than NumPy does.
    return torch.from_numpy(clip).float().numpy()


def one_of(rng: Random, *options: tuple[Pool | None, float]) -> Pool:
    """By weight, among the pools that hold something."""
    pools = [(pool, weight) for pool, weight in options if pool and pool.clips]
    bounds = np.cumsum([weight for _, weight in pools])
    return pools[np.searchsorted(bounds, rng.random() * bounds[-1])][0]


class Bank:
    def __init__(self, roots: list[Path], cache: Path, seed: int, validation: bool) -> None:
        self.roots, self.seed, self.validation = roots, seed, validation
        self.cache = cache / ("validation" if validation else "training")

    def files(self, kind: str) -> list[Path]:
        """Of a kind with too few sources to hold one out, validation gets those of the training."""
        paths = recordings(self.roots, kind)
        if not paths:
            raise SystemExit(f"no recordings in {self.roots[0] / kind}: see docs/models.md")
        return [path for path in paths if held_out(path) == self.validation] or paths

    def cached(self, name: str, prepare: Callable[[Random], Iterable[Array]]) -> Pool:
        """The clips are mapped from disk, so that trainers that run side by side share them."""
        values, lengths = self.cache / f"{name}.npy", self.cache / f"{name}-lengths.npy"
        if not lengths.exists():
            print(f"preparing {name}")
            clips = list(prepare(np.random.default_rng([self.seed, zlib.crc32(name.encode())])))
            self.cache.mkdir(parents=True, exist_ok=True)
            np.save(values, np.concatenate(clips) if clips else np.zeros(0))
            np.save(lengths, np.array([len(clip) for clip in clips], int))
        return Pool(np.split(np.asarray(np.load(values, mmap_mode="c")), np.cumsum(np.load(lengths))[:-1]))

    def pool(self, kind: str, vary: Variation, pack: Callable[[Array], Array]) -> Pool:
        def prepare(rng: Random) -> Iterable[Array]:
            return (pack(x) for x in vary(self.files(kind), rng) if len(x) > RATE // 4 and x.any())

        return self.cached(f"{kind}-{vary.__name__}", prepare)
