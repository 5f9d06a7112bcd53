"""What the laughter network is asked to get right."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from masking.network import MaskNetwork

from .scenes import Stage
from .sources import LAYOUT

HARM_WEIGHT = 1.3


def batch(stage: Stage, size: int) -> list[Tensor]:
    """The mixture, then the parts of `Scene`."""
    scenes = [stage.scene() for _ in range(size)]
    kept, audience, labels, certainty = (
        torch.from_numpy(np.stack([getattr(scene, part) for scene in scenes]))
        for part in ("kept", "audience", "labels", "certainty")
    )
    mixture = LAYOUT.interference(kept, audience).mul_(2).add_(kept).add_(audience)
    return [mixture, kept[:, :, 0] + kept[:, :, 1], audience[:, :, 0] + audience[:, :, 1], labels, certainty]


def loss(model: MaskNetwork, stage: Stage, size: int) -> Tensor:
    mixture, *truth = batch(stage, size)
    masks, detections = model(mixture)
    mask, frames = masks[:, :, 0], masks.shape[1]
    kept, audience, labels, certainty = (x[:, :frames] for x in truth)
    with torch.no_grad():
        total = mixture[:, :frames, 0] + mixture[:, :frames, 1]
        scale = 1 / (total.sum(dim=-1, keepdim=True).mean(dim=1, keepdim=True) + 1e-12)
        # The gain with the least error, given how the two parts happened to interfere.
        ideal = ((total + kept - audience) / (2 * total + 1e-20)).clamp_(0, 1)
        total *= scale
        # Where no audience sounds the detector keeps the mask from being used, so it need not hedge.
        relevance = 0.03 + functional.max_pool1d(labels.amax(dim=-1), 9, 1, 4)
        alarm = 0.3 + total.sum(dim=-1, keepdim=True).sqrt().clamp_max(2)
        quiet_bands_too = total.sqrt()
    error = (mask - ideal).square() * torch.where(mask < ideal, HARM_WEIGHT, 1.0)
    error_power = (error * total).sum(dim=-1)
    per_frame = 0.5 * (error_power + 1e-5).sqrt() + error_power + 0.15 * (error * quiet_bands_too).sum(dim=-1)
    wrong = functional.binary_cross_entropy_with_logits(detections, labels, reduction="none")
    return 5 * (per_frame * relevance).mean() + (wrong * certainty * alarm * torch.tensor([1, 0.4])).mean()
