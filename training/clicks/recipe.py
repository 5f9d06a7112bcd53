"""Trains the network behind declick's interpolate method."""

import numpy as np
import torch

import weights
from fitting import fit
from job import Job
from tracing import Tracer

from .cases import Cases, collect
from .network import ClickNetwork
from .objective import Objective

STEPS = 12_000


@torch.no_grad()
def validate(model: ClickNetwork, cases: Cases, job: Job) -> None:
    logits, is_click = model(torch.from_numpy(cases["features"]).float()).logit.numpy(), cases["is_click"]
    for threshold in (-2, 0, 2, 4, 6):
        caught, wrong = np.mean(logits[is_click] > threshold), np.mean(logits[~is_click] > threshold)
        print(f"threshold {threshold}: {caught:.1%} of clicks, {wrong:.2%} of other candidates")
    objective, ratios = Objective(model, cases, job.random(2)), []
    for _ in range(30):
        objective()
        ratios.append(objective.ratios)
    print(f"the median repair leaves {10 * np.log10(np.median(ratios)):.1f} dB of its click")


@torch.no_grad()
def export(model: ClickNetwork, cases: Cases, job: Job) -> None:
    job.export("clicks", model, model.layers)
    features = torch.from_numpy(cases["features"][cases["is_click"]][:1]).float()
    error_levels = torch.from_numpy(cases["error_levels"][:1]).float()
    verdict = model(features)
    scalars = torch.cat([verdict.logit, verdict.log_length, verdict.poles[0]])
    arrays = (features, error_levels, scalars, model.log_variance(verdict, error_levels))
    weights.write_arrays(job.fixture("clicks"), *(array.numpy() for array in arrays))


def train(job: Job) -> None:
    tracer, model = Tracer(job.work), ClickNetwork()
    job.restore("clicks", model)
    cases = collect(tracer, job.roots, job.work / "training.npz", False, job.random(0))
    fit(model, Objective(model, cases, job.random(3)), job.steps(STEPS), job.work / "clicks.pt")
    held_out = collect(tracer, job.roots, job.work / "validation.npz", True, job.random(1))
    export(model, held_out, job)
    validate(model, held_out, job)
