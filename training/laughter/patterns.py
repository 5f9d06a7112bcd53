"""Convolutions over neighbouring bands and frames. Twin of crates/core/src/neural/laughter/patterns.rs.

They share their weights across frequency, so what they learn of one pitch holds for all.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from masking.layers import delayed

GROUP, CHANNELS = 4, 36
# For each block: how many groups it reaches up and down, and how many frames back.
REACHES = (1, 2, 4)
TAPS = 4


def in_groups(rows: Tensor) -> Tensor:
    """From frames x rows x bands, to frames x groups x (rows and members)."""
    return rows.unflatten(2, (-1, GROUP)).transpose(1, 2).flatten(2)


class Patterns(nn.Module):
    """Starts as a network that adds nothing."""

    def __init__(self, outputs: int) -> None:
        super().__init__()
        self.blocks = nn.ModuleList(nn.Linear(TAPS * CHANNELS, CHANNELS) for _ in REACHES)
        self.expand = nn.Linear(CHANNELS, outputs * GROUP)
        nn.init.zeros_(self.expand.weight)
        nn.init.zeros_(self.expand.bias)

    def forward(self, x: Tensor) -> Tensor:
        """From stretches x frames x groups x channels, to (stretches and frames) x outputs x bands."""
        groups = x.shape[2]
        for block, reach in zip(self.blocks, REACHES, strict=True):
            active = x.relu()
            padded = functional.pad(active, (0, 0, reach, reach))
            taps = [padded[:, :, :groups], active, padded[:, :, -groups:], delayed(active, reach)]
            x = x + block(torch.cat(taps, dim=-1))
        return self.expand(x.relu()).flatten(0, 1).unflatten(2, (-1, GROUP)).transpose(1, 2).flatten(2)
