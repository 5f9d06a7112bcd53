"""Where one training run reads and writes."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from torch import nn

import lineage
import weights
from audio import Array, Random

PROJECT = Path(__file__).resolve().parent.parent
COMMIT = lineage.commit_of(PROJECT)


@dataclass
class Job:
    roots: list[Path]
    work: Path
    # The core crate, or another folder for models/ and fixtures/.
    output: Path
    # A folder of weight files to go on from.
    start: Path | None
    seed: int
    # Scales every number of steps.
    effort: float
    # The share of the starting weights in the result.
    blend: float = 0

    def random(self, purpose: int) -> Random:
        return np.random.default_rng([self.seed, purpose])

    def model(self, name: str) -> Path:
        return self.output / f"models/{name}.safetensors"

    def fixture(self, name: str) -> Path:
        return self.output / f"fixtures/{name}.bin"

    def restore(self, name: str, model: nn.Module) -> None:
        """Gives the model its starting weights, if there are any."""
        if self.start:
            weights.restore(self.start / self.model(name).name, model)

    def export(self, name: str, model: nn.Module, quantised: Iterable[nn.Module] = ()) -> None:
        """Writes the weights and their lineage. The model is left holding what was written."""
        start_digest = lineage.digest(self.start / self.model(name).name) if self.start else None
        if self.blend:
            original = copy.deepcopy(model)
            self.restore(name, original)
            for trained, old in zip(model.parameters(), original.parameters(), strict=True):
                trained.data.lerp_(old.data, self.blend)
        weights.export(self.model(name), model, quantised)
        run: dict[str, str | float] = {"recipe": COMMIT, "seed": self.seed, "effort": self.effort, "blend": self.blend}
        lineage.add_run(self.model(name), start_digest, run)

    def steps(self, usual: int) -> int:
        return max(1, round(usual * self.effort))


def probe(rate: int) -> Array:
    """A second of stereo for fixtures: a gliding buzz over swelling noise."""
    t = np.arange(rate) / rate
    buzz = sum(np.sin(2 * np.pi * k * (180 * t + 30 * t * t)) / k for k in range(1, 12)) * (t < 0.6)
    noise = np.random.default_rng(0).standard_normal((rate, 2)) * (0.05 + np.sin(np.pi * t) ** 4)[:, None]
    return (0.05 * (buzz[:, None] + 0.3 * noise)).astype(np.float32)
