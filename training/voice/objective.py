"""Random songs, mixed as band powers, and what the vocal network is asked to get right in them."""

import numpy as np
import torch
from torch import Tensor

from audio import Array, Random
from masking.bands import Pool
from masking.bank import Bank
from masking.network import MaskNetwork

from .sources import LAYOUT, spoken, sung, transposed

# A trace of the singer spoils karaoke more than a slightly thinner backing does.
LEAK_WEIGHT = 1.5


class Studio:
    def __init__(self, bank: Bank, rng: Random, frames: int) -> None:
        self.rng, self.frames = rng, frames
        self.music, self.instruments = bank.pool("music", transposed), bank.pool("instruments", transposed)
        self.singing, self.speech = bank.pool("singing", sung), bank.pool("speech", spoken)

    def track(self, pool: Pool, level_db: float, width: float, emphasis: Array | float = 1) -> Array:
        x = pool.filling(self.rng, self.frames)
        tone = LAYOUT.tone(self.rng, 3) * emphasis
        spectrum = x[::2].sum(axis=(0, 1))
        scale = (
            10 ** (level_db / 10) / max(0.05, spectrum.sum() * 2 / len(x)) * spectrum.sum() / (spectrum @ tone + 1e-12)
        )
        x *= (np.stack([tone, tone * width]) * scale).astype(np.float32)
        return x

    def backing(self) -> Array:
        rng = self.rng
        # Game music is heavier in the bass than most bands are.
        lighter = 1 / (1 + (rng.uniform(20, 250) / LAYOUT.hertz) ** 2)
        x = self.track(self.music, 0 if rng.random() < 0.8 else -25, 10 ** rng.uniform(-1, 0.3), lighter)
        for _ in range(rng.choice([0, 1, 1, 2, 3])):
            part = self.track(self.instruments, rng.uniform(-12, 0), 10 ** rng.uniform(-1.5, 0.3))
            if rng.random() < 0.3:
                part[:, 1] += part[:, 0] * np.float32(rng.uniform(0.05, 1))
            x += part
        return x * np.float32(len(x) / (x.sum() + 1e-9))

    def vocal(self) -> Array:
        rng = self.rng
        presence = (LAYOUT.hertz / 1000).clip(0.1, 4) ** rng.uniform(0, 0.8) / (1 + (100 / LAYOUT.hertz) ** 4)
        level = rng.normal(-2.5, 4)
        x = self.track(self.singing if rng.random() < 0.75 else self.speech, level, 1, presence)
        if rng.random() < 0.2:  # a harmony
            harmony = self.track(self.singing, level - rng.uniform(3, 12), 1, presence)
            harmony[:, 1] += harmony[:, 0] * np.float32(rng.uniform(0, 0.6))
            x += harmony
        if rng.random() < 0.4:
            start = rng.integers(-self.frames // 2, self.frames)
            x[max(0, start) : max(0, start + rng.integers(10, self.frames))] = 0
        return x * np.float32(rng.random() > 0.08)

    def batch(self, size: int) -> tuple[Tensor, Tensor]:
        backing, vocal = (np.stack([part() for _ in range(size)]) for part in (self.backing, self.vocal))
        for song in range(size):
            chain = np.ones((2, LAYOUT.bands), np.float32)
            chain[1] = self.rng.random() > 0.1
            if self.rng.random() < 0.1:
                chain *= LAYOUT.low_pass(self.rng, 3500)
            backing[song] *= chain
            vocal[song] *= chain
        return torch.from_numpy(backing), torch.from_numpy(vocal)


def loss(model: MaskNetwork, studio: Studio, size: int) -> Tensor:
    """The error against the backing in each song, in bels."""
    backing, vocal = studio.batch(size)
    shared = LAYOUT.interference(backing, vocal)
    backing += shared
    mixture = vocal.add_(shared).add_(backing)
    masks, _ = model(mixture)
    total = mixture[:, : masks.shape[1]]
    ideal = (backing[:, : masks.shape[1]] / (total + 1e-20)).clamp_(0, 1)
    # Lifts quiet bands and moments, which the ear hears well beyond their share of the power.
    weight = total.sqrt().mul_(0.03).add_(total)
    error = (masks - ideal).square() * torch.where(masks > ideal, LEAK_WEIGHT, 1.0) * weight
    return (error.sum(dim=(2, 3)).mean(dim=1) + 0.03).log10().mean()
