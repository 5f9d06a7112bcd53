"""What the laughter network sees. Twin of crates/core/src/neural/laughter/features.rs."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from masking.bands import Layout
from masking.layers import contrast_filter, delayed, running_mean

LAYOUT = Layout(hop=512, bands=128, knee_hz=2000, top_hz=8000, look_ahead=9)
LOW_LATENCY_LOOK_AHEAD = 2
GROUPS, FINE_GROUPS = 16, 32
FEATURES = LAYOUT.bands + 2 * FINE_GROUPS + 4 * GROUPS
BAND_FEATURES = 16
# The frames to come that the convolutions see, as far as the look-ahead reaches. Each gives two more rows.
LEADS = (2, 4)
OUTLOOK = 2 * len(LEADS)
SHORT_STEP = 0.2
MINIMUM_RISE, MINIMUM_REACH = 0.01, 12


class Description(NamedTuple):
    """Each is batch x frames x bands."""

    shape: Tensor
    contrast: Tensor
    held_contrast: Tensor
    change: Tensor
    held_change: Tensor
    rise: Tensor
    width: Tensor


def running_minimum(levels: Tensor) -> Tensor:
    minimum = levels.numpy().copy()
    lowest = minimum - MINIMUM_REACH
    for t in range(1, minimum.shape[1]):
        np.minimum(minimum[:, t], np.maximum(minimum[:, t - 1] + MINIMUM_RISE, lowest[:, t]), out=minimum[:, t])
    return torch.from_numpy(minimum)


def pooled(x: Tensor, groups: int) -> Tensor:
    size = x.shape[-1] // groups
    return x @ torch.eye(groups).repeat_interleave(size, dim=0).div_(size)


def describe_bands(powers: Tensor) -> Description:
    """From batch x frames x (mid, side) x bands."""
    long_mean, short_mean = running_mean(powers.shape[1]), running_mean(powers.shape[1], SHORT_STEP)
    total = powers[:, :, 0] + powers[:, :, 1]
    level = total.sum(dim=-1, keepdim=True) + 1e-10
    total += level * 3e-7
    log = total.log()
    contrast = log @ contrast_filter(LAYOUT.bands)
    change = (log - long_mean @ log).mul_(0.25)
    return Description(
        shape=(log - level.log()).mul_(0.25).add_(1.75),
        contrast=contrast,
        held_contrast=short_mean @ contrast,
        change=change,
        held_change=short_mean @ change,
        rise=(log - running_minimum(short_mean @ log)).mul_(0.2).sub_(0.5).clamp_min_(-1),
        width=(powers[:, :, 1] / total).add_(0.003).log_().mul_(0.25).add_(0.75),
    )


def describe_frames(bands: Description) -> Tensor:
    steadiness = [pooled(bands.contrast * delayed(bands.contrast, lag), GROUPS) for lag in (0, 1, 3)]
    features = [
        bands.shape,
        pooled(bands.change, FINE_GROUPS),
        pooled(bands.width, GROUPS),
        *(2 * x / (1 + x.abs()) for x in steadiness),
        pooled(bands.rise, FINE_GROUPS),
    ]
    return torch.cat(features, dim=-1)


def band_features(bands: Description, clips: Tensor, frames: Tensor, look_aheads: Tensor) -> Tensor:
    """Chosen frames x (band features, then the outlook) x bands."""

    def at(x: Tensor, lead: int = 0) -> Tensor:
        rows = x[clips, (frames + lead).clamp_min(0)]
        return rows.mul_((frames > 0)[:, None]) if lead < 0 else rows

    def newest(x: Tensor) -> Tensor:
        return x[clips, frames + look_aheads]

    contrast, before, after = (at(bands.contrast, lead) for lead in (0, -1, 1))
    padded = torch.nn.functional.pad(contrast, (1, 1))
    rows = [
        contrast,
        (before + after) / 2,
        at(bands.change),
        at(bands.width),
        at(bands.rise),
        after - before,
        (padded[:, :-2] + padded[:, 2:]) / 2,
        at(bands.shape),
        at(bands.held_contrast, -1),
        newest(bands.held_contrast),
        at(bands.change, -1),
        at(bands.change, 1),
        at(bands.held_change, -1),
        newest(bands.held_change),
        (at(bands.width, -1) + at(bands.width, 1)) / 2,
        newest(bands.rise),
    ]
    rows += [x[clips, frames + look_aheads.clamp_max(lead)] for lead in LEADS for x in (bands.contrast, bands.change)]
    return torch.stack(rows, dim=1)
