"""Band powers of varied recordings, computed once and kept on disk."""

import zlib
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from audio import Array, Random, held_out, recordings

from .bands import Layout, Pool, packed

Variation = Callable[[list[Path], Random], Iterable[Array]]


class Bank:
    def __init__(self, layout: Layout, roots: list[Path], cache: Path, seed: int, validation: bool) -> None:
        self.layout, self.roots, self.seed, self.validation = layout, roots, seed, validation
        self.cache = cache / ("validation" if validation else "training")

    def files(self, kind: str) -> list[Path]:
        paths = [path for path in recordings(self.roots, kind) if held_out(path) == self.validation]
        if not paths:
            raise SystemExit(f"too few recordings in {self.roots[0] / kind}: see docs/models.md")
        return paths

    def pool(self, kind: str, vary: Variation) -> Pool:
        path = self.cache / f"{kind}-{vary.__name__}.npz"
        if not path.exists():
            print(f"preparing {path.stem}")
            rng = np.random.default_rng([self.seed, zlib.crc32(path.stem.encode())])
            audible = (x for x in vary(self.files(kind), rng) if len(x) > 10 * self.layout.hop and x.any())
            clips = [packed(self.layout.powers(x)) for x in audible]
            self.cache.mkdir(parents=True, exist_ok=True)
            np.savez(path.with_suffix(".partial.npz"), *clips)
            path.with_suffix(".partial.npz").replace(path)
        return Pool(list(np.load(path).values()))
