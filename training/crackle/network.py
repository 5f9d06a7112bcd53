"""From a peak's features to the click in it. Twin of crates/core/src/filters/declick/crackle/estimator.rs."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from perceptron import Perceptron

SCALARS = 3


@dataclass(frozen=True)
class Scale:
    """One of the second pass's two estimators."""

    name: str
    rows: int
    width: int
    decimation: int

    @property
    def features(self) -> int:
        return 4 * self.rows + 84


TICKS = Scale("ticks", rows=24, width=64, decimation=1)
THUMPS = Scale("thumps", rows=48, width=128, decimation=4)


class Estimator(Perceptron):
    def __init__(self, scale: Scale) -> None:
        super().__init__(scale.features, scale.width, scale.width, SCALARS + 2 * scale.rows)
        self.lags = (torch.arange(scale.rows)[:, None] - torch.arange(scale.rows)).abs()
        with torch.no_grad():
            self.layers[-1].weight.mul_(0.1)
            self.layers[-1].bias[1] = -1

    def forward(self, features: Tensor, precision: Tensor, pull: Tensor) -> tuple[Tensor, Tensor]:
        """The log-odds of a click, and the click if there is one."""
        outputs = self.outputs(features).double()
        logit, first_pole, second_pole = outputs[:, 0], outputs[:, 1].tanh(), outputs[:, 2].tanh()
        log_deviations, means = outputs[:, SCALARS:].chunk(2, dim=1)
        inverses = (2 - 6 * (log_deviations / 3).tanh()).exp()
        taps = [torch.ones_like(logit)[:, None], (first_pole * (1 + second_pole))[:, None], second_pole[:, None]]

        matrix, pull = precision.double()[:, self.lags], pull.double()
        matrix.diagonal(0, 1, 2).mul_(1 + 1e-6)
        precisions, weighted = (nn.functional.pad(x, (0, 2)) for x in (inverses**2, means * inverses))
        rows = pull.shape[1]
        pull = pull + sum(tap * weighted[:, k : k + rows] for k, tap in enumerate(taps))
        diagonals = [
            sum(taps[k] * taps[k - lag] * precisions[:, k : k + rows] for k in range(lag, 3)) for lag in range(3)
        ]
        return logit, BandedPrior.apply(matrix, pull, *diagonals)


class BandedPrior(torch.autograd.Function):
    """Solves with three diagonals added to a symmetric matrix. Only they and the right-hand side get gradients."""

    @staticmethod
    def forward(
        context: torch.autograd.function.FunctionCtx, matrix: Tensor, pull: Tensor, *diagonals: Tensor
    ) -> Tensor:
        for lag, diagonal in enumerate(diagonals):
            matrix.diagonal(-lag, 1, 2).add_(diagonal[:, : pull.shape[1] - lag])
        factor, failed = torch.linalg.cholesky_ex(matrix)
        factor[failed > 0] = 1e9 * torch.eye(pull.shape[1], dtype=factor.dtype)
        solution = torch.cholesky_solve(pull[..., None], factor)[..., 0]
        context.save_for_backward(factor, solution)
        return solution

    @staticmethod
    def backward(context: torch.autograd.function.BackwardCFunction, gradient: Tensor) -> tuple[Tensor | None, ...]:
        factor, solution = context.saved_tensors
        adjoint = torch.cholesky_solve(gradient[..., None], factor)[..., 0]
        pairs = [adjoint[:, lag:] * solution[:, :-lag] + adjoint[:, :-lag] * solution[:, lag:] for lag in (1, 2)]
        off_diagonals = (nn.functional.pad(-pair, (0, lag)) for lag, pair in enumerate(pairs, 1))
        return None, adjoint, -adjoint * solution, *off_diagonals
