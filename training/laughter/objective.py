"""What the laughter network is asked to get right."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from .features import GROUPS, LAYOUT, pooled
from .network import LaughterNetwork
from .scenes import Stage

# Taking away what should stay costs this much more than leaving as much of the audience.
HARM_WEIGHT = 1.15
# Masks are the slow part, so only this share of the frames gets one: mostly those with an audience.
MASKED_SHARE = 0.3


class Batch(NamedTuple):
    """The parts of `Scene`, stacked."""

    kept: Tensor
    audience: Tensor
    background_shares: Tensor
    labels: Tensor
    certainty: Tensor

    def mixture(self) -> Tensor:
        return LAYOUT.interference(self.kept, self.audience).mul_(2).add_(self.kept).add_(self.audience)


def draw(stage: Stage, size: int) -> Batch:
    scenes = [stage.scene() for _ in range(size)]
    return Batch(*(torch.from_numpy(np.stack([getattr(scene, part) for scene in scenes])) for part in Batch._fields))


def mask_errors(masks: Tensor, mixture: Tensor, kept: Tensor, audience: Tensor) -> Tensor:
    """For each frame. All are frames x (mid, side) x bands, in units of the scene's mean power."""
    # The gain with the least error, given how the two parts happened to interfere.
    ideal = ((mixture + kept - audience) / (2 * mixture + 1e-20)).clamp_(0, 1)
    error = (masks - ideal).square() * torch.where(masks < ideal, HARM_WEIGHT, 1.0)
    power = (error * mixture).sum(dim=(1, 2))
    quiet_bands_too = (error * mixture.sqrt()).sum(dim=(1, 2))
    return power + 0.5 * (power + 1e-5).sqrt() + 0.1 * quiet_bands_too


def loss(model: LaughterNetwork, stage: Stage, size: int) -> Tensor:
    batch = draw(stage, size)
    mixture = batch.mixture()
    decided = mixture.shape[1] - LAYOUT.look_ahead
    shares, labels, certainty = (x[:, :decided] for x in (batch.background_shares, batch.labels, batch.certainty))

    # Where no audience sounds the gate keeps the mask from being used, but a false alarm should do little harm.
    relevance = 0.06 + functional.max_pool1d(labels.amax(dim=-1), 9, 1, 4)
    chosen = torch.multinomial(relevance.flatten(), int(MASKED_SHARE * relevance.numel()))
    clips, frames = chosen // decided, chosen % decided
    masks, logits = model(mixture, clips, frames)

    levels = mixture.sum(dim=(2, 3))[:, :decided]
    scale = 1 / (levels.mean(dim=1, keepdim=True) + 1e-12)
    parts = (x[clips, frames] * scale[clips, None] for x in (mixture, batch.kept, batch.audience))
    separation = mask_errors(masks, *parts).mean()

    loudness = 0.3 + (levels * scale).sqrt().clamp_max(2)
    wrong = functional.binary_cross_entropy_with_logits(logits, torch.cat([labels, shares], dim=-1), reduction="none")
    detection = (wrong[..., :2] * certainty[..., :2] * loudness[..., None] * torch.tensor([1, 0.4])).mean()
    audible = pooled(mixture[:, :decided, 0], GROUPS) > 1e-9 / scale[..., None]
    background = (wrong[..., 2:] * audible * certainty[..., 2:]).mean()
    return 4 * separation + detection + 0.1 * background
