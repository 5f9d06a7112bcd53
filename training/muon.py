"""The Muon optimiser (Jordan and others, 2024), in a precision of the caller's choice.

PyTorch's own always works in bfloat16, which takes seconds for each step on a processor with no instructions for it.
"""

from dataclasses import dataclass, field

import torch
from torch import Tensor

MOMENTUM, WEIGHT_DECAY = 0.95, 0.05
# Of the odd polynomial that drives every singular value towards 1.
LINEAR, CUBIC, QUINTIC = 3.4445, -4.775, 2.0315
# Makes a step as large as Adam's at the same rate.
ADAM_RMS = 0.2


def orthogonalised(matrix: Tensor) -> Tensor:
    """By Newton-Schulz iteration."""
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    x = matrix / matrix.norm().clamp_min(1e-7)
    for _ in range(5):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=CUBIC, alpha=QUINTIC), x, beta=LINEAR)
    return x


@dataclass
class Muon:
    matrices: list[Tensor]
    precision: torch.dtype
    velocities: list[Tensor] = field(init=False)

    def __post_init__(self) -> None:
        self.velocities = [torch.zeros_like(matrix) for matrix in self.matrices]

    @torch.no_grad()
    def step(self, rate: float) -> None:
        for matrix, velocity in zip(self.matrices, self.velocities, strict=True):
            if matrix.grad is None:
                continue
            velocity.lerp_(matrix.grad, 1 - MOMENTUM)
            direction = orthogonalised(matrix.grad.lerp(velocity, MOMENTUM).to(self.precision))
            matrix.mul_(1 - rate * WEIGHT_DECAY).sub_(direction, alpha=rate * ADAM_RMS * max(matrix.shape) ** 0.5)
