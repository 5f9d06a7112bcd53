"""Trains the two estimators of declick's second pass. The second learns from what the first one leaves."""

from functools import partial

import torch
from torch import Tensor
from torch.nn import functional

import weights
from fitting import fit
from job import Job
from tracing import Tracer

from .cases import Cases, collect, pieces
from .network import THUMPS, TICKS, Estimator, Scale

STEPS = {TICKS: 9000, THUMPS: 14_000}
BATCH = 384
# How often each piece of music is used, on another record each time.
RECORDS = {TICKS: 2, THUMPS: 3}
HARM_WEIGHT = 1.5


def errors(model: Estimator, cases: Cases) -> tuple[Tensor, Tensor, Tensor]:
    """The energy of the damage before and after each repair, in usual clicks, and the log-odds."""
    logit, click = model(cases.features.float(), cases.precision, cases.pull)
    before, after = ((cases.truth - x).square().sum(dim=1) for x in (0, click * logit.sigmoid()[:, None]))
    return before / cases.usual[:, 0], after / cases.usual[:, 0], logit


def loss(model: Estimator, cases: Cases) -> Tensor:
    picked = torch.randint(len(cases.truth), (BATCH,))
    before, after, logit = errors(model, Cases(*(part[picked] for part in cases)))
    # Between the error and its decibels: large clicks count for more, but the many small ones are what crackles.
    change = (after + 0.3) ** 0.7 - (before + 0.3) ** 0.7
    # The odds have to mean something, since unlikely peaks are skipped.
    is_useful = (after < 0.8 * before).double()
    doubt = functional.binary_cross_entropy_with_logits(logit, is_useful)
    return 2 * (change * torch.where(change > 0, HARM_WEIGHT, 1.0)).mean() + 0.03 * doubt


@torch.no_grad()
def export(model: Estimator, scale: Scale, cases: Cases, job: Job) -> None:
    job.export(scale.name, model, model.layers)
    some = Cases(*(part[:: len(cases.truth) // 8000 + 1] for part in cases))
    before, after, logit = errors(model, some)
    print(f"{scale.name}: validation leaves {10 * (after.sum() / before.sum()).log10():.2f} dB")
    features, precision, pull = (part[logit.argsort()[-100:][:1]].float() for part in some[:3])
    logit, click = model(features, precision, pull)
    arrays = (features, precision, pull, click * logit.sigmoid())
    weights.write_arrays(job.fixture(scale.name), *(array.numpy() for array in arrays))


def train(job: Job) -> None:
    rng = job.random(0)
    music, held_out = (list(pieces(job.roots, validation, rng)) for validation in (False, True))
    for scale in (TICKS, THUMPS):
        tracer, model = Tracer(job.work), Estimator(scale)
        job.restore(scale.name, model)
        cases = collect(tracer, scale, music * RECORDS[scale], rng)
        fit(model, partial(loss, model, cases), job.steps(STEPS[scale]), job.work / f"{scale.name}.pt", rate=4e-3)
        export(model, scale, collect(tracer, scale, held_out, rng), job)
