"""Trains the network of declick's third pass, on what the first two leave."""

from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

import weights
from fitting import fit
from job import Job

from .cases import Cases, gather, trace
from .network import TOPS_HZ, PopNetwork

STEPS, BATCH = 20_000, 1024
# Between the error and its decibels.
COMPRESSION = 0.25
HARM_WEIGHT = 3
# In an old record's treble, a dip of 3 ms is heard less than a trace of a click. This much of its error is forgiven.
FORGIVEN_DIPS = 0.75 * (torch.tensor(TOPS_HZ) > 4000)
# A frame holds a pop if the ideal gains would lower its audibility by this much.
LEAST_POP = 0.08
# A false alarm on a clean record counts this many times.
CLEAN_WEIGHT = 4
# The ear, and the bands that a codec switches on and off, make the top count for less.
BAND_WEIGHTS = torch.tensor([1.0] * 13 + [0.5, 0.25, 0.25]) / 14


def ideal_gains(cases: Cases) -> Tensor:
    return (cases.shared / (cases.heard + 1e-9)).clamp(0, 1)


def audibility(cases: Cases, damage_shares: Tensor) -> Tensor:
    """Of what is wrong in each frame after its repair: band by band, and against the whole sound."""
    gains = 1 - damage_shares
    errors = gains.square() * cases.heard - 2 * gains * cases.shared + cases.clean
    dips = (ideal_gains(cases) - gains).relu().square() * cases.heard
    errors = (errors - dips * FORGIVEN_DIPS * cases.is_old[:, None]).clamp_min(0)
    in_bands = (1 + errors) ** COMPRESSION @ BAND_WEIGHTS
    in_all = (0.02 + (errors * cases.shares).sum(dim=1)) ** COMPRESSION
    return in_bands + 0.7 * in_all


class Outcomes(NamedTuple):
    """For each frame."""

    pop_logit: Tensor
    wear_logit: Tensor
    # Of its audibility, with the network's gains and with ideal ones.
    change: Tensor
    ideal_change: Tensor


def outcomes(model: PopNetwork, cases: Cases) -> Outcomes:
    pop_logit, wear_logit, damage_shares = model(cases.features.float())
    before = audibility(cases, torch.zeros_like(damage_shares))
    ideal_shares = 1 - ideal_gains(cases)
    changes = (audibility(cases, shares) - before for shares in (damage_shares, ideal_shares))
    return Outcomes(pop_logit, wear_logit, *changes)


def loss(model: PopNetwork, cases: Cases) -> Tensor:
    picked = torch.randint(len(cases.heard), (BATCH,))
    batch = Cases(*(part[picked] for part in cases))
    pop_logit, wear_logit, change, ideal_change = outcomes(model, batch)
    is_pop = (ideal_change < -LEAST_POP) * batch.is_damaged
    importance = torch.where(batch.is_damaged > 0, 1.0, CLEAN_WEIGHT)
    pop_doubt = functional.binary_cross_entropy_with_logits(pop_logit, is_pop, importance)
    wear_doubt = functional.binary_cross_entropy_with_logits(wear_logit, batch.is_damaged, importance)
    return 4 * (change * torch.where(change > 0, HARM_WEIGHT, 1.0)).mean() + 0.3 * pop_doubt + 0.04 * wear_doubt


@torch.no_grad()
def export(model: PopNetwork, cases: Cases, job: Job) -> None:
    job.export("pops", model, model.layers)
    pop_logit, wear_logit, change, ideal_change = outcomes(model, cases)
    for name, logit in (("pop", pop_logit), ("wear", wear_logit)):
        for threshold in (-3, -1, 1, 3, 5, 7, 9):
            undone = change[logit > threshold].sum() / ideal_change.sum()
            wrong = (logit[cases.is_damaged == 0] > threshold).float().mean()
            print(f"{name} logit {threshold}: undoes {undone:.1%} of the ideal; takes {wrong:.3%} of clean suspects")
    features = cases.features[pop_logit.argsort()[-1000:][:1]].float()
    outputs = torch.cat([output.flatten() for output in model(features)])
    weights.write_arrays(job.fixture("pops"), features.numpy(), outputs.numpy())


def train(job: Job) -> None:
    model = PopNetwork()
    job.restore("pops", model)
    cases = Cases(*gather(job, trace, validation=False))
    fit(model, partial(loss, model, cases), job.steps(STEPS), job.work / "pops.pt", rate=4e-3)
    export(model, Cases(*gather(job, trace, validation=True)), job)
