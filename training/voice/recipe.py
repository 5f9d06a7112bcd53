"""Trains the voice network three times: for vocalcancel on songs, and for centercut's two latencies on dialogue."""

from collections.abc import Callable
from typing import NamedTuple

import weights
from fitting import FASTEST, fit
from job import Job, probe
from masking.bands import RATE
from masking.bank import Bank

from . import validation
from .features import LAYOUT
from .network import Design, VoiceNetwork
from .objective import Costs, Objective
from .scenes import Film, Studio

STEPS = 24_000


class Recipe(NamedTuple):
    name: str
    design: Design
    scenes: type[Studio] | type[Film]
    costs: Costs
    held_out: Callable[[Bank], list[validation.Pair]]

    def bank(self, job: Job, for_validation: bool) -> Bank:
        """All three networks draw on the same prepared clips."""
        return Bank(job.roots, job.work.parent / "voice", job.seed, for_validation)

    def export(self, model: VoiceNetwork, job: Job) -> None:
        job.export(self.name, model, model.large_layers())
        weights.write_arrays(job.fixture(self.name), probe(RATE), model.run(probe(RATE)))

    def train(self, job: Job) -> None:
        model = VoiceNetwork(self.design)
        job.restore(self.name, model)
        objective = Objective(model, self.scenes(self.bank(job, False), job.random(0)), self.costs)
        fit(
            model,
            objective,
            job.steps(STEPS),
            job.work / f"{self.name}.pt",
            rate=1.2e-3 if job.start else 2e-3,
            device=FASTEST,
        )
        self.export(model, job)
        print(validation.report(model, self.held_out(self.bank(job, True))))


VOCALS = Recipe(
    "vocals",
    Design(LAYOUT.look_ahead, per_channel=False, early_lags=(1, 4), lags=(1, 2), refiner_width=64, reviews=True),
    Studio,
    # A trace of the singer spoils karaoke more than a slightly thinner backing does.
    Costs(leak_weight=2.0, negligible=0.025),
    validation.held_out_songs,
)
DIALOGUE = Recipe(
    "dialogue",
    Design(LAYOUT.look_ahead, per_channel=True, lags=(2,)),
    Film,
    Costs(leak_weight=1.1, negligible=0.01),
    validation.held_out_talk,
)
LOW_LATENCY_DIALOGUE = DIALOGUE._replace(name="dialogue-low-latency", design=Design(0, per_channel=True))
