"""Trains the mask that vocalcancel's spectral method applies."""

from functools import partial

import numpy as np
import torch

from fitting import fit
from job import Job, probe
from masking.bands import RATE
from masking.bank import Bank
from masking.network import MaskNetwork

from .objective import Studio, loss
from .sources import LAYOUT

FRAMES, BATCH = 128, 32
STEPS = 6000


def train(job: Job) -> None:
    studio, held_out = (
        Studio(Bank(LAYOUT, job.roots, job.work, job.seed, validation), job.random(validation), FRAMES)
        for validation in (False, True)
    )
    model = MaskNetwork(LAYOUT)
    fit(model, partial(loss, model, studio, BATCH), job.steps(STEPS), job.work / "vocals.pt")
    model.export(job.project, "vocals", probe(RATE))
    with torch.no_grad():
        print(f"validation loss {np.mean([loss(model, held_out, BATCH).item() for _ in range(20)]):.4f}")
