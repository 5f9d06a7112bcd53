"""Trains the voice network twice: for vocalcancel on songs, and for centercut on dialogue."""

import numpy as np
import torch

import weights
from fitting import average_with, fit, snapshot
from job import Job, probe
from masking.bands import RATE
from masking.bank import Bank

from .network import VoiceNetwork
from .objective import Costs, Objective
from .scenes import Film, Studio

STEPS = 24_000


def export(model: VoiceNetwork, job: Job, name: str) -> None:
    weights.export(job.model(name), *model.layers())
    weights.write_arrays(job.fixture(name), probe(RATE), model.run(probe(RATE)))


def train(job: Job, name: str, scenes: type[Studio], costs: Costs) -> None:
    model = VoiceNetwork()

    def objective(validation: bool) -> Objective:
        # Both networks draw on the same prepared clips.
        bank = Bank(job.roots, job.work.parent / "voice", job.seed, validation)
        return Objective(model, scenes(bank, job.random(validation)), costs)

    if job.start:
        weights.restore(job.start / f"{name}.bin", *model.layers())
    earlier = snapshot(model)
    fit(model, objective(False), job.steps(STEPS), job.work / f"{name}.pt")
    if job.start:
        average_with(earlier, model)
    export(model, job, name)
    held_out = objective(True)
    with torch.no_grad():
        print(f"validation loss {np.mean([held_out().item() for _ in range(40)]):.4f}")


def train_vocals(job: Job) -> None:
    # A trace of the singer spoils karaoke more than a slightly thinner backing does.
    train(job, "vocals", Studio, Costs(leak_weight=2.4, negligible=0.025))


def train_dialogue(job: Job) -> None:
    train(job, "dialogue", Film, Costs(leak_weight=1.0, negligible=0.01))
