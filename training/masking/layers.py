"""The steps that both mask networks are made of. Tensors start with batch x frames."""

from functools import cache

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

MEMORY_FRAMES = 48


@cache
def running_mean(frames: int, least_step: float = 1 / MEMORY_FRAMES) -> Tensor:
    """Frames x frames: a plain mean at first, and then an exponential one."""
    weights = np.zeros((frames, frames), np.float32)
    for t in range(frames):
        step = max(1 / (t + 1), least_step)
        weights[t] = weights[t - 1] * (1 - step)
        weights[t, t] = step
    return torch.from_numpy(weights * (weights > 1e-9))


@cache
def contrast_filter(bands: int) -> Tensor:
    """Half of each band less the mean of the nine around it."""
    near = (torch.arange(bands)[:, None] - torch.arange(bands)).abs() <= 4
    return 0.5 * (torch.eye(bands) - near / near.sum(dim=0))


def delayed(x: Tensor, frames: int) -> Tensor:
    return functional.pad(x, (0, 0) * (x.ndim - 2) + (frames, 0))[:, : x.shape[1]] if frames else x


class StreamingLstm(nn.LSTM):
    """In training, most clips start from a state of the last batch, as they would deep into a stream."""

    def __init__(self, inputs: int, width: int) -> None:
        super().__init__(inputs, width, batch_first=True)
        self.memory: tuple[Tensor, ...] = ()

    def outputs(self, x: Tensor) -> Tensor:
        start = None
        if self.training and self.memory:
            donors, kept = torch.randint(self.memory[0].shape[1], (len(x),)), torch.rand(1, len(x), 1) > 0.25
            start = tuple(part[:, donors] * kept.to(x.device) for part in self.memory)
        y, state = self(x, start)
        if self.training:
            self.memory = tuple(part.detach().clamp(-100, 100) for part in state)
        return y
