"""Trains the network behind declick's interpolate method."""

import numpy as np
import torch

import weights
from fitting import fit
from job import Job, probe

from .cases import Cases, collect
from .damage import RATE
from .features import ANCHOR, SPAN, examine
from .network import ClickNetwork
from .objective import Objective

STEPS = 12_000


@torch.no_grad()
def validate(model: ClickNetwork, cases: Cases, job: Job) -> None:
    logits, is_click = model(torch.from_numpy(cases["features"]).float()).logit.numpy(), cases["is_click"]
    for threshold in (-2, 0, 2, 4, 6):
        caught, wrong = np.mean(logits[is_click] > threshold), np.mean(logits[~is_click] > threshold)
        print(f"threshold {threshold}: {caught:.1%} of clicks, {wrong:.2%} of other suspects")
    objective, ratios = Objective(model, cases, job.random(2)), []
    for _ in range(30):
        objective()
        ratios.append(objective.ratios)
    print(f"the median repair leaves {10 * np.log10(np.median(ratios)):.1f} dB of its click")


@torch.no_grad()
def export(model: ClickNetwork, job: Job) -> None:
    weights.export(job.model("clicks"), model, model.layers)
    x = probe(RATE)[RATE // 4 :][:SPAN].T.copy()
    x[0, ANCHOR : ANCHOR + 30] += 0.4 * np.cos(np.arange(30) * 0.7) * np.geomspace(1, 0.05, 30)
    evidence = examine(x[:1], x[1:])
    verdict = model(torch.from_numpy(evidence.features))
    log_variance = model.log_variance(verdict, torch.from_numpy(evidence.cues))
    scalars = torch.cat([verdict.logit, verdict.log_length, verdict.poles[0]])
    weights.write_arrays(job.fixture("clicks"), x, evidence.features, scalars.numpy(), log_variance.numpy())


def train(job: Job) -> None:
    cases = collect(job.roots, job.work / "training.npz", False, job.random(0))
    model = ClickNetwork()
    fit(model, Objective(model, cases, job.random(3)), job.steps(STEPS), job.work / "clicks.pt")
    export(model, job)
    validate(model, collect(job.roots, job.work / "validation.npz", True, job.random(1)), job)
