"""What the voice network is asked to get right."""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from audio import Array, Random
from fitting import fast_precision, fused
from masking.bands import RATE

from .features import LAYOUT, describe, gathered, spectra
from .network import VoiceNetwork
from .scenes import Film, Studio

FRAMES_IN_BATCH = 1536
SHORT_CLIP, LONG_CLIP = 96, 384
# Making a batch takes as long as learning from it, so most steps repeat an earlier one.
NEW_SHARE, REMEMBERED_BATCHES = 0.5, 100
BIN_HERTZ = np.arange(LAYOUT.hop + 1) * RATE / (2 * LAYOUT.hop)
# Above two thirds of the bins, recordings at 16 kHz are empty.
THIRD = LAYOUT.hop // 3


class Costs(NamedTuple):
    # What leaving some of the voice in the rest costs, against taking as much of the rest with the voice.
    leak_weight: float
    # An error of this share of the power is good enough. The less it is, the more do clips with no voice count.
    negligible: float


def bin_gains(band_powers: Array) -> Array:
    return np.sqrt(np.interp(BIN_HERTZ, LAYOUT.hertz, band_powers))


def equalisers(rng: Random) -> Array:
    """Amplitude gains, as (voice, rest) x (mid, side) x bins."""
    presence = (LAYOUT.hertz / 800).clip(0.1, 5) ** rng.uniform(-0.1, 0.7) / (1 + (80 / LAYOUT.hertz) ** 4)
    # Game music is heavier in the bass than most bands are.
    lighter = 1 / (1 + (rng.uniform(10, 200) / LAYOUT.hertz) ** 2)
    chain = LAYOUT.low_pass(rng, 3500) if rng.random() < 0.08 else 1
    gains = np.stack([bin_gains(LAYOUT.tone(rng, 2.5) * emphasis * chain) for emphasis in (presence, lighter)])
    return (gains[:, None] * np.array([1, rng.random() > 0.25])[:, None]).astype(np.float32)


def equalised(audio: list[Array], gains: Tensor) -> tuple[Tensor, Tensor]:
    """Spectra, and gains for them that leave the level as it was."""
    parts = spectra(torch.from_numpy(np.stack(audio)))
    powers = parts[:, ::4].square().sum(dim=1).sum(dim=-1) + 1e-20
    scale = (powers.sum(dim=(1, 2)) / (powers * gains**2).sum(dim=(1, 2))).sqrt().clamp_max(10)
    return parts, (gains * scale[:, None, None])[:, None]


@fused
def mixed(voice: Tensor, voice_gains: Tensor, rest: Tensor, rest_gains: Tensor, air: Tensor) -> list[Tensor]:
    """The real and the imaginary parts of the mixture's spectra, and those of the rest's."""

    def with_air(x: Tensor) -> Tensor:
        return x + air * torch.nn.functional.pad(x[..., THIRD : 2 * THIRD + 1], (2 * THIRD, 0))

    rests = [rest[..., part] * rest_gains for part in range(2)]
    return [with_air(voice[..., part]) * voice_gains + rests[part] for part in range(2)] + rests


@fused
def target_powers(parts: list[Tensor], per_channel: bool) -> Tensor:
    """From what `mixed` gives: the power of the mixture, that of the rest, and their cross power."""
    if per_channel:
        signs = torch.tensor([[1.0], [-1.0]])
        parts = [x[:, :, :1] + signs * x[:, :, 1:] for x in parts]
    real, imaginary, rest_re, rest_im = parts
    return torch.stack([real**2 + imaginary**2, rest_re**2 + rest_im**2, real * rest_re + imaginary * rest_im])


@fused
def clip_errors(logits: Tensor, total: Tensor, rest: Tensor, shared: Tensor, costs: Costs) -> Tensor:
    """In bels of the mixture's power. All are batch x frames x two masks x bands."""
    masks = logits.sigmoid()
    scale = 1 / (total.sum(dim=(2, 3), keepdim=True).mean(dim=1, keepdim=True) + 1e-12)
    ideal = (shared / (total + 1e-20)).clamp(0, 1)
    # What even the ideal mask leaves, so that a hopeless clip does not outweigh the others.
    least = ((rest - 2 * ideal * shared + ideal**2 * total) * scale).sum(dim=(2, 3)).mean(dim=1)
    # Lifts quiet bands and moments, which the ear hears well beyond their share of the power.
    weight = total * scale + 0.012 * (total * scale).sqrt()
    error = (masks - ideal).square() * torch.where(masks > ideal, costs.leak_weight, 1.0) * weight
    return (error.sum(dim=(2, 3)).mean(dim=1) + least.clamp_min(0) + costs.negligible).log10()


@dataclass
class Objective:
    model: VoiceNetwork
    studio: Studio | Film
    costs: Costs
    recent: deque[list[Tensor]] = field(default_factory=lambda: deque(maxlen=REMEMBERED_BATCHES))

    def new_batch(self) -> list[Tensor]:
        """The features, and the three powers that `clip_errors` takes."""
        rng = self.studio.rng
        frames = LONG_CLIP if rng.random() < 0.12 else SHORT_CLIP
        clips = FRAMES_IN_BATCH // frames
        voices, rests = zip(*(self.studio.scene((frames + 1) * LAYOUT.hop) for _ in range(clips)), strict=True)
        gains = torch.from_numpy(np.stack([equalisers(rng) for _ in range(clips)]))
        air = torch.from_numpy(rng.uniform(-0.3, 0.5, (clips, 1, 1, 1)).astype(np.float32)).clamp_min(0)
        voice, rest = equalised(list(voices), gains[:, 0]), equalised(list(rests), gains[:, 1])
        parts = mixed(*voice, *rest, air)
        features = describe(parts[0], parts[1], fast_precision(self.model.training))
        design = self.model.design
        powers = gathered(target_powers(parts, design.per_channel))
        return [features, *powers[:, :, : frames - design.look_ahead].contiguous()]

    def __call__(self) -> Tensor:
        rng = self.studio.rng
        if self.model.training and len(self.recent) == REMEMBERED_BATCHES and rng.random() > NEW_SHARE:
            features, total, rest, shared = self.recent[rng.integers(REMEMBERED_BATCHES // 2)]
        else:
            self.recent.append(self.new_batch())
            features, total, rest, shared = self.recent[-1]
        return clip_errors(self.model(features), total, rest, shared, self.costs).mean()
