"""What the laughter network is asked to get right."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from fitting import fused

from .features import GROUPS, LAYOUT, pooled
from .network import KINDS, LaughterNetwork
from .scenes import Scene

# Taking away what should stay costs this much more than leaving as much of the audience.
HARM_WEIGHT = 1.15
# With no action to mask it, a trace of the audience costs this much more.
BARE_LEAK_WEIGHT = 2.0
# Masks are the slow part, so only this share of the stretches gets them: mostly those with an audience.
MASKED_SHARE = 0.33
# In frames: about the third of a second over which a listener follows an envelope.
STRETCH = 16
ENVELOPE_WEIGHT = 0.8
# The rest of a batch trains the low-latency head.
NORMAL_SHARE = 0.6
# How much an error counts, for laughter, applause and action.
KIND_WEIGHTS = torch.tensor([1, 0.4, 0.6])
# Bands x the fifteen third-octaves from 150 Hz that carry speech.
THIRD_OCTAVES = (torch.from_numpy(3 * np.log2(LAYOUT.hertz / 150)).round()[:, None] == torch.arange(15)).float()


class Batch(NamedTuple):
    """The parts of `Scene`, stacked."""

    kept: Tensor
    audience: Tensor
    background_shares: Tensor
    labels: Tensor
    certainty: Tensor
    emphasis: Tensor

    def mixture(self) -> Tensor:
        return LAYOUT.interference(self.kept, self.audience).mul_(2).add_(self.kept).add_(self.audience)


def stacked(scenes: list[Scene]) -> Batch:
    return Batch(*(torch.from_numpy(np.stack([getattr(scene, part) for scene in scenes])) for part in Batch._fields))


@fused
def mask_errors(masks: Tensor, mixture: Tensor, kept: Tensor, audience: Tensor, harm: Tensor, leak: Tensor) -> Tensor:
    """For each frame, which has two costs. The rest are frames x (mid, side) x bands, in the scene's mean power."""
    # The gain with the least error, given how the two parts happened to interfere.
    ideal = ((mixture + kept - audience) / (2 * mixture + 1e-20)).clamp(0, 1)
    error = (masks - ideal).square() * torch.where(masks < ideal, harm[:, None, None], leak[:, None, None])
    power = (error * mixture).sum(dim=(1, 2))
    quiet_bands_too = (error * mixture.sqrt()).sum(dim=(1, 2))
    return power + 0.5 * (power + 1e-5).sqrt() + 0.1 * quiet_bands_too


def envelope_errors(heard: Tensor, kept: Tensor) -> Tensor:
    """For each stretch, one less its ESTOI (Jensen and Taal, 2016). Both are powers: frames x bands."""

    def normalised(powers: Tensor) -> Tensor:
        levels = (powers @ THIRD_OCTAVES + 1e-6).sqrt().view(-1, STRETCH, THIRD_OCTAVES.shape[1])
        for axis in (1, 2):
            levels = levels - levels.mean(dim=axis, keepdim=True)
            levels = levels * (levels.square().sum(dim=axis, keepdim=True) + 1e-5).rsqrt()
        return levels

    return 1 - (normalised(heard) * normalised(kept)).sum(dim=2).mean(dim=1)


def choose_stretches(labels: Tensor, normal_clips: int) -> tuple[Tensor, Tensor]:
    """The clip and the place of each frame that gets a mask, as stretches x frames."""
    audience = labels[..., :2].amax(dim=-1)
    # Where no audience sounds the gate keeps the mask from being used, but a false alarm should do little harm.
    relevance = 0.06 + functional.max_pool1d(audience, 9, 1, 4) + 0.5 * audience * labels[..., 2]
    relevance = functional.avg_pool1d(relevance, STRETCH)
    # Each head gets a fixed number, since the errors are compiled for their shapes.
    parts = [part.flatten() for part in relevance.tensor_split([normal_clips])]
    normal, others = (torch.multinomial(part, int(MASKED_SHARE * len(part))) for part in parts)
    chosen = torch.cat([normal, len(parts[0]) + others])
    clips = chosen // relevance.shape[1]
    starts = chosen % relevance.shape[1] * STRETCH
    return clips[:, None].expand(-1, STRETCH), starts[:, None] + torch.arange(STRETCH)


def loss(model: LaughterNetwork, batch: Batch) -> Tensor:
    mixture = batch.mixture()
    decided = mixture.shape[1] - LAYOUT.look_ahead
    shares, labels, certainty = (x[:, :decided] for x in (batch.background_shares, batch.labels, batch.certainty))
    normal_clips = round(NORMAL_SHARE * len(mixture))
    clips, frames = choose_stretches(labels, normal_clips)
    masks, logits = model(mixture, normal_clips, clips, frames)
    clips, frames = clips.flatten(), frames.flatten()

    levels = mixture.sum(dim=(2, 3))[:, :decided]
    scale = 1 / (levels.mean(dim=1, keepdim=True) + 1e-12)
    both, kept, audience = (x[clips, frames] * scale[clips, None] for x in (mixture, batch.kept, batch.audience))
    chosen_labels = labels[clips, frames]
    harm = HARM_WEIGHT + batch.emphasis[clips, frames]
    # A bed of music that is as loud as the audience needs as much care as talk does.
    is_bare = (1 - chosen_labels[:, 2]) * (kept.sum(dim=(1, 2)) < audience.sum(dim=(1, 2)) / 20)
    separation = mask_errors(masks, both, kept, audience, harm, 1 + (BARE_LEAK_WEIGHT - 1) * is_bare).mean()

    is_buried = chosen_labels[:, :2].amax(dim=1) * chosen_labels[:, 2] * certainty[clips, frames, KINDS]
    buried_share = is_buried.view(-1, STRETCH).mean(dim=1)
    envelopes = (envelope_errors(masks[:, 0].square() * both[:, 0], kept[:, 0]) * buried_share.square()).mean()

    loudness = 0.3 + (levels * scale).sqrt().clamp_max(2)
    wrong = functional.binary_cross_entropy_with_logits(logits, torch.cat([labels, shares], dim=-1), reduction="none")
    detection = (wrong[..., :KINDS] * certainty[..., :KINDS] * loudness[..., None] * KIND_WEIGHTS).sum(dim=-1).mean()
    audible = pooled(mixture[:, :decided, 0], GROUPS) > 1e-9 / scale[..., None]
    background = (wrong[..., KINDS:] * audible * certainty[..., KINDS:]).mean()
    return 4 * separation + ENVELOPE_WEIGHT * envelopes + 0.5 * detection + 0.1 * background
