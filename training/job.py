"""Where one training run reads and writes."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from audio import Array, Random

PROJECT = Path(__file__).resolve().parent.parent


@dataclass
class Job:
    roots: list[Path]
    work: Path
    # The core crate, or another folder for models/ and fixtures/.
    output: Path
    # A folder of weight files for the mask networks to go on from.
    start: Path | None
    seed: int
    # Scales every number of steps.
    effort: float

    def random(self, purpose: int) -> Random:
        return np.random.default_rng([self.seed, purpose])

    def model(self, name: str) -> Path:
        return self.output / f"models/{name}.safetensors"

    def fixture(self, name: str) -> Path:
        return self.output / f"fixtures/{name}.bin"

    def steps(self, usual: int) -> int:
        return max(1, round(usual * self.effort))


def probe(rate: int) -> Array:
    """A second of stereo for fixtures: a gliding buzz over swelling noise."""
    t = np.arange(rate) / rate
    buzz = sum(np.sin(2 * np.pi * k * (180 * t + 30 * t * t)) / k for k in range(1, 12)) * (t < 0.6)
    noise = np.random.default_rng(0).standard_normal((rate, 2)) * (0.05 + np.sin(np.pi * t) ** 4)[:, None]
    return (0.05 * (buzz[:, None] + 0.3 * noise)).astype(np.float32)
