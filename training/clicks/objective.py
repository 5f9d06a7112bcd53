"""What the click network is asked to get right. Its model of a click is judged by the repair that it gives."""

import numpy as np
import torch
from scipy import linalg
from torch import Tensor
from torch.nn import functional

from audio import Array, Random

from .cases import MOST_ROWS, Cases
from .network import ClickNetwork
from .predictor import TAPS, autocorrelation

REPAIRED, JUDGED = 96, 928


def innovation(x: Tensor, poles: Tensor) -> Tensor:
    return x + poles[:, :1] * functional.pad(x, (1, -1)) + poles[:, 1:] * functional.pad(x, (2, -2))


def repair_error(
    music_band: Array, pull: Array, truth: Array, inside: Array, poles: Tensor, precision: Tensor
) -> tuple[Array, Tensor]:
    """Each repair's error relative to its click, and a tensor that has the gradient of their mean.

    The estimate solves (music's precision + click's precision) x = pull. All cases share one banded system.
    """
    owner, row = np.nonzero(inside)
    rows, firsts = inside.sum(axis=1), np.flatnonzero(row == 0)
    band = music_band[owner]
    band[np.arange(TAPS) >= (rows[owner] - row)[:, None]] = 0
    taps = np.pad(poles.detach().numpy().astype(float), ((0, 0), (1, 0)), constant_values=1)[owner]
    weight = np.pad(precision.detach().numpy() * inside, ((0, 0), (0, 2))).astype(float)
    for lag in range(3):
        for tap in range(lag, 3):
            band[:, lag] += taps[:, tap] * taps[:, tap - lag] * weight[owner, row + tap]
    factor = linalg.cholesky_banded(band.T, overwrite_ab=True, lower=True, check_finite=False), True
    estimate = linalg.cho_solve_banded(factor, pull, check_finite=False)
    miss, energy = estimate - truth, np.add.reduceat(truth**2, firsts) + 1e-9
    ratio = np.add.reduceat(miss**2, firsts) / energy
    # The derivative of log(ratio + 0.05): decibels, until the click is as good as gone.
    slope = 2 * miss / (energy * (ratio + 0.05))[owner]
    adjoint = linalg.cho_solve_banded(factor, slope, check_finite=False)
    spread = np.zeros((2, *inside.shape), np.float32)
    spread[:, owner, row] = estimate, adjoint
    drive, response = (innovation(torch.from_numpy(x), poles) for x in spread)
    return ratio, -(drive * response * precision * torch.from_numpy(inside)).sum(dim=1).mean()


class Objective:
    def __init__(self, model: ClickNetwork, cases: Cases, rng: Random) -> None:
        self.model, self.cases, self.rng = model, cases, rng
        self.clicks = np.flatnonzero(cases["is_click"])
        self.offsets = np.cumsum(cases["rows"]) - cases["rows"]
        self.ratios = np.ones(REPAIRED)

    def __call__(self) -> Tensor:
        cases = self.cases
        picked = self.rng.integers(len(self.clicks), size=REPAIRED)
        judged = np.concatenate([self.clicks[picked], self.rng.integers(len(cases["is_click"]), size=JUDGED)])
        verdict = self.model(torch.from_numpy(cases["features"][judged]).float())

        is_click = torch.from_numpy(cases["is_click"][judged]).float()
        stakes = torch.from_numpy(cases["size"][judged]).clamp(0.1, 5).sqrt()
        wrong = functional.binary_cross_entropy_with_logits(verdict.logit, is_click, stakes * (3 - 2 * is_click))

        # Too short leaves a tail; too long costs little.
        lengths = cases["length"][np.minimum(np.searchsorted(self.clicks, judged), len(self.clicks) - 1)]
        short_by = torch.from_numpy(np.log(lengths)).float() - verdict.log_length
        misjudged = (torch.maximum(0.85 * short_by, -0.15 * short_by) * is_click).mean()

        inside = np.arange(MOST_ROWS) < cases["rows"][picked, None]
        samples = (self.offsets[picked, None] + np.arange(MOST_ROWS))[inside]
        precision = (-self.model.log_variance(verdict, torch.from_numpy(cases["error_levels"][picked]).float())).exp()
        music_band = autocorrelation(cases["filter"][picked], TAPS)
        self.ratios, repair = repair_error(
            music_band, cases["pull"][samples], cases["truth"][samples], inside, verdict.poles[:REPAIRED], precision
        )
        return 2 * wrong + 2 * misjudged + 0.5 * (repair - repair.detach() + float(np.log(self.ratios + 0.05).mean()))
