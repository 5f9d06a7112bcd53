"""Trains the network of declick's fourth pass, on what the first three leave of the third one's records."""

from functools import partial

import torch
from torch import Tensor

import weights
from fitting import fit
from job import Job
from pops.cases import gather

from .cases import Cases, trace
from .network import SpikeNetwork

STEPS, BATCH = 12_000, 1024
# Between the error and its decibels.
COMPRESSION = 0.5
HARM_WEIGHT = 1.5
# In an old record's treble, so short a dip is heard less than a trace of a spike. This much of its error is forgiven.
FORGIVEN_DIPS = 0.75


def audibility(cases: Cases, damage_shares: Tensor) -> Tensor:
    """Of what is wrong at each knot after its repair: band by band, and against the whole sound."""
    gains = 1 - damage_shares
    errors = gains.square() * cases.heard - 2 * gains * cases.shared + cases.clean
    ideal_gains = (cases.shared / (cases.heard + 1e-9)).clamp(0, 1)
    dips = (ideal_gains - gains).relu().square() * cases.heard
    errors = (errors - dips * FORGIVEN_DIPS * cases.is_old[:, None]).clamp_min(0)
    in_bands = ((1 + errors) ** COMPRESSION).mean(dim=1)
    in_all = (0.02 + (errors * cases.shares).sum(dim=1)) ** COMPRESSION
    return in_bands + 3 * in_all


def changes(model: SpikeNetwork, cases: Cases) -> Tensor:
    damage_shares = model(cases.features.float())
    return audibility(cases, damage_shares) - audibility(cases, torch.zeros_like(damage_shares))


def loss(model: SpikeNetwork, cases: Cases) -> Tensor:
    picked = torch.randint(len(cases.heard), (BATCH,))
    change = changes(model, Cases(*(part[picked] for part in cases)))
    return (change * torch.where(change > 0, HARM_WEIGHT, 1.0)).mean()


@torch.no_grad()
def export(model: SpikeNetwork, cases: Cases, job: Job) -> None:
    job.export("spikes", model, model.layers)
    change = changes(model, cases)
    for name, chosen in (("old", cases.is_old > 0), ("bright", cases.is_old == 0)):
        print(f"{name} records: mends {(-change[chosen]).relu().mean():.3f}, harms {change[chosen].relu().mean():.3f}")
    features = cases.features[change.argsort()[len(change) // 50]].float()
    weights.write_arrays(job.fixture("spikes"), features.numpy(), model(features).numpy())


def train(job: Job) -> None:
    model = SpikeNetwork()
    job.restore("spikes", model)
    cases = Cases(*gather(job, trace, validation=False))
    fit(model, partial(loss, model, cases), job.steps(STEPS), job.work / "spikes.pt", rate=4e-3)
    export(model, Cases(*gather(job, trace, validation=True)), job)
