"""From features to a click and its odds. Twin of crates/core/src/filters/declick/clicks/network.rs."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from fitting import fast_math
from perceptron import Perceptron

from .cases import FEATURES, MOST_ROWS
from .predictor import LEAD, SHORT

# Where the click's variance is given, in samples from the candidate. It is interpolated between them.
KNOTS = [
    -20,
    -16,
    -13,
    -10,
    -8,
    -6,
    *range(-4, 7),
    8,
    10,
    12,
    14,
    17,
    20,
    24,
    28,
    33,
    38,
    44,
    50,
    58,
    66,
    76,
    88,
    108,
    140,
    190,
    280,
    460,
]
SCALARS = 8


@dataclass
class Verdict:
    logit: Tensor
    log_length: Tensor
    # The click is a two-pole resonance, driven by noise whose variance changes from sample to sample.
    poles: Tensor
    level_slopes: Tensor
    knots: Tensor


class ClickNetwork(Perceptron):
    def __init__(self) -> None:
        super().__init__(FEATURES, 256, 160, 128, SCALARS + len(KNOTS))
        rows = np.arange(MOST_ROWS) - LEAD
        self.between_knots = torch.tensor(
            np.stack([np.interp(rows, KNOTS, unit) for unit in np.eye(len(KNOTS))])
        ).float()

    def forward(self, features: Tensor) -> Verdict:
        x = nn.functional.dropout(features, 0.04, self.training)
        with fast_math(self.training):
            x = self.hidden(x)
        out = self.layers[-1](x.float())
        first, second = out[:, 2].tanh(), out[:, 3].tanh()
        poles = torch.stack([first * (1 + second), second], dim=1)
        return Verdict(out[:, 0], out[:, 1] + 4, poles, out[:, 4:SCALARS], out[:, SCALARS:])

    def log_variance(self, verdict: Verdict, error_levels: Tensor) -> Tensor:
        """Relative to the peak's power, for as many of the first verdicts as there are error_levels."""
        slopes = verdict.level_slopes[: len(error_levels), :, None]
        early = (torch.arange(SHORT) < LEAD).float()
        guided = (error_levels * (slopes[:, :2] + slopes[:, 2:] * early)).sum(dim=1)
        level = verdict.knots[: len(error_levels)] @ self.between_knots + nn.functional.pad(
            guided, (0, MOST_ROWS - SHORT)
        )
        return 12 * torch.tanh(level / 4) - 4
