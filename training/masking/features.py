"""What the mask networks see. None of it depends on the level. Twin of src/dsp/masking/features.rs."""

from functools import cache

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from .bands import Layout

GROUPS = 16
CHANGE_GROUPS = 32
MEMORY_FRAMES = 48
CUES = 4


def feature_count(layout: Layout) -> int:
    return layout.bands + CHANGE_GROUPS + layout.width_groups + 3 * GROUPS


@cache
def running_mean(frames: int) -> Tensor:
    weights = np.zeros((frames, frames), np.float32)
    for t in range(frames):
        step = 1 / min(t + 1, MEMORY_FRAMES)
        weights[t] = weights[t - 1] * (1 - step)
        weights[t, t] = step
    return torch.from_numpy(weights * (weights > 1e-9))


@cache
def contrast_filter(bands: int) -> Tensor:
    """Each band less the mean of the nine around it."""
    near = (torch.arange(bands)[:, None] - torch.arange(bands)).abs() <= 4
    return 0.5 * (torch.eye(bands) - near / near.sum(dim=0))


@cache
def pooling(bands: int, groups: int) -> Tensor:
    return torch.eye(groups).repeat_interleave(bands // groups, dim=0) * groups / bands


def delayed(x: Tensor, frames: int) -> Tensor:
    return functional.pad(x, (0, 0, frames, 0))[:, : x.shape[1]] if frames else x


@torch.no_grad()
def describe(layout: Layout, powers: Tensor) -> tuple[Tensor, list[Tensor]]:
    """From batch x frames x 2 x bands: the features of each frame, and the cues of each band."""
    total = powers[:, :, 0] + powers[:, :, 1]
    level = total.sum(dim=-1, keepdim=True) + 1e-10
    floor = level * 3e-7
    total += floor
    log = total.log()
    shape = (log - level.log()).mul_(0.25).add_(1.75)
    change = (log - running_mean(log.shape[1]) @ log).mul_(0.25)
    contrast = log @ contrast_filter(layout.bands)
    width = (powers[:, :, 1] / total).add_(0.003).log_().mul_(0.25).add_(0.75)
    previous = delayed(contrast, 1)
    steadiness = [
        contrast * other @ pooling(layout.bands, GROUPS) for other in (contrast, previous, delayed(contrast, 3))
    ]
    features = [
        shape,
        change @ pooling(layout.bands, CHANGE_GROUPS),
        width @ pooling(layout.bands, layout.width_groups),
        *(2 * x / (1 + x.abs()) for x in steadiness),
    ]
    following = functional.pad(contrast[:, 1:], (0, 0, 0, 1))
    return torch.cat(features, dim=-1), [contrast, following.add_(previous).mul_(0.5), change, width]
