"""Trains the network of declick's third pass, on what the first two leave."""

from functools import partial

import torch
from torch import Tensor
from torch.nn import functional

import weights
from audio import held_out, recordings
from crackle.cases import build_tracer, pieces
from fitting import fit
from job import PROJECT, Job

from .cases import Cases, collect
from .network import PopNetwork
from .transfers import split

STEPS, BATCH = 14_000, 1024
# How often each piece of music is used, on another record each time.
RECORDS = 3
DRAWS = {
    "music": (180, 1),
    "sampled-instruments": (280, 1),
    "instruments": (32, 2),
    "singing": (40, 1),
    "stems": (50, 1),
    "speech": (60, 1),
}
# Between the error and its decibels.
COMPRESSION = 0.25
HARM_WEIGHT = 2.5
# A frame holds a pop if the ideal gains would lower its audibility by this much.
LEAST_POP = 0.08
# A false alarm on a clean record counts this many times.
CLEAN_WEIGHT = 4
# The ear, and the bands that a codec switches on and off, make the top count for less.
BAND_WEIGHTS = torch.tensor([1.0] * 13 + [0.5, 0.25, 0.25]) / 14


def audibility(cases: Cases, damage_shares: Tensor) -> Tensor:
    """Of what is wrong in each frame after its repair: band by band, and against the whole sound."""
    gains = 1 - damage_shares
    errors = (gains.square() * cases.heard - 2 * gains * cases.shared + cases.clean).clamp_min(0)
    in_bands = (1 + errors) ** COMPRESSION @ BAND_WEIGHTS
    in_all = (0.02 + (errors * cases.shares).sum(dim=1)) ** COMPRESSION
    return in_bands + 0.7 * in_all


def outcomes(model: PopNetwork, cases: Cases) -> tuple[Tensor, Tensor, Tensor]:
    """For each frame: the change of its audibility, the log-odds, and the change that ideal gains would make."""
    logit, damage_shares = model(cases.features.float())
    before = audibility(cases, torch.zeros_like(damage_shares))
    ideal_shares = 1 - (cases.shared / (cases.heard + 1e-9)).clamp(0, 1)
    return audibility(cases, damage_shares) - before, logit, audibility(cases, ideal_shares) - before


def loss(model: PopNetwork, cases: Cases) -> Tensor:
    picked = torch.randint(len(cases.heard), (BATCH,))
    batch = Cases(*(part[picked] for part in cases))
    change, logit, ideal_change = outcomes(model, batch)
    is_pop = (ideal_change < -LEAST_POP) * batch.is_damaged
    importance = torch.where(batch.is_damaged > 0, 1.0, CLEAN_WEIGHT)
    doubt = functional.binary_cross_entropy_with_logits(logit, is_pop, importance)
    return 4 * (change * torch.where(change > 0, HARM_WEIGHT, 1.0)).mean() + 0.3 * doubt


@torch.no_grad()
def export(model: PopNetwork, cases: Cases, job: Job) -> None:
    weights.export(job.model("pops"), model.layers())
    change, logit, ideal_change = outcomes(model, cases)
    for threshold in (-3, -1, 1, 3, 5, 7, 9):
        undone = change[logit > threshold].sum() / ideal_change.sum()
        wrong = (logit[cases.is_damaged == 0] > threshold).float().mean()
        print(f"logit {threshold}: undoes {undone:.1%} of what ideal gains would; takes {wrong:.3%} of clean suspects")
    features = cases.features[logit.argsort()[-1000:][:1]].float()
    logit, damage_shares = model(features)
    weights.write_arrays(job.fixture("pops"), features.numpy(), torch.cat([logit, damage_shares[0]]).numpy())


def gather(job: Job, validation: bool) -> Cases:
    path = job.work / ("validation.pt" if validation else "training.pt")
    if not path.exists():
        rng = job.random(int(validation))
        real = [path for kind in ("vinyl-transfers", "vinyl-noise") for path in recordings(job.roots, kind)]
        transfers = [split(path) for path in [p for p in real if held_out(p) == validation] or real]
        music = list(pieces(job.roots, validation, rng, DRAWS)) * (1 if validation else RECORDS)
        torch.save(tuple(collect(build_tracer(PROJECT, job.work), music, transfers, rng)), path)
    return Cases(*torch.load(path))


def train(job: Job) -> None:
    model = PopNetwork()
    fit(model, partial(loss, model, gather(job, validation=False)), job.steps(STEPS), job.work / "pops.pt", rate=4e-3)
    export(model, gather(job, validation=True), job)
