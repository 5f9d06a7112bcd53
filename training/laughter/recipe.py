"""The network learns from mixtures, labels real programmes, and then learns from both."""

import torch

import weights
from fitting import FASTEST, fit
from job import Job, probe
from masking.bands import RATE
from masking.bank import Bank

from . import labelling, objective, validation
from .features import LAYOUT
from .network import LaughterNetwork
from .scenes import Stage
from .sources import gather

FRAMES, BATCH = 217, 24
VALIDATION_FRAMES = 300
FIRST_STEPS, STEPS = 8000, 24_000


def export(model: LaughterNetwork, job: Job) -> None:
    job.export("laughter", model, model.large_layers())
    powers = LAYOUT.powers(probe(RATE))
    weights.write_arrays(job.fixture("laughter"), probe(RATE), *model.run(powers), *model.run(powers, low_latency=True))


def train(job: Job) -> None:
    bank = Bank(job.roots, job.work, job.seed, validation=False)
    sources = gather(bank)
    model = LaughterNetwork().eval()
    stage = Stage(sources, job.random(0), FRAMES)

    def loss() -> torch.Tensor:
        # Every scene is new, since the network learns one by heart in a few showings.
        return objective.loss(model, objective.stacked([stage.scene() for _ in range(BATCH)]))

    job.restore("laughter", model)
    if not job.start:
        fit(model, loss, job.steps(FIRST_STEPS), job.work / "first.pt", device=FASTEST)
    labelling.label(model, bank, sources)
    fit(model, loss, job.steps(STEPS), job.work / "laughter.pt", rate=1.2e-3, device=FASTEST)
    export(model, job)
    held_out = gather(Bank(job.roots, job.work, job.seed, validation=True))
    print(validation.report(model, Stage(held_out, job.random(1), VALIDATION_FRAMES)))
