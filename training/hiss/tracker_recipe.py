"""Trains the noise tracker on streams of scenes, a chunk at a time."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

import weights
from audio import Random
from fitting import fit, fused
from job import Job, probe

from .scenes import side
from .sources import MID_SIDE, Sources
from .spectra import LONG, RATE, WIDTHS, band_means, power, stft
from .tracker import EULER, SILENCE, State, Tracker, measure, steps

SCENES, STEPS, ROWS = 8000, 14_000, 32
# In steps. A scene has one of these numbers of chunks.
CHUNK, SCENE_CHUNKS = 64, [1, 1, 2, 2, 2, 2, 4, 12]
# What the filter leaves of the noise by default.
LEFT = 10 ** (-15 / 20)
# Taking music for noise counts this many times as much as missing noise.
HARM_WEIGHT = 2.0
# Errors this far below the music, as a share of its power, do not count.
INAUDIBLE = 10 ** (-48 / 10)


class Chunk(NamedTuple):
    """A part of one channel of a scene, or a batch of those."""

    measures: Tensor
    noise: Tensor
    # The two kinds of level that `Measures` has, of the music alone.
    music: Tensor
    music_mean: Tensor
    # The whole scene's, in both channels.
    loudness: Tensor


def band_powers(colour: Tensor) -> Tensor:
    """Weights each bin by its own power. So where a codec's cliff crosses a band, this is the power below it."""
    shape = colour / colour.amax()
    return band_means(shape.square()) / (band_means(shape) + 1e-18) * colour.amax()


def streams(sources: Sources, scenes: int, rng: Random) -> Iterator[list[Chunk]]:
    for _ in range(scenes):
        scene = side(sources, 2 * CHUNK * int(rng.choice(SCENE_CHUNKS)), rng)
        music = power(scene.music) + SILENCE
        whole = Chunk(
            measures=measure(scene.music + scene.noise),
            noise=(band_powers(scene.colour) * steps(scene.envelope) + SILENCE).log(),
            music=steps(band_means(music.log())) + EULER,
            music_mean=steps(band_means(music)).log(),
            loudness=music.mean().log().expand(2, music.shape[1] // 2, 1),
        )
        for channel in range(2 if scene.music[1].any() and rng.random() < 0.7 else 1):
            parts = (part[channel].half().split(CHUNK) for part in whole)
            yield [Chunk(*chunk) for chunk in zip(*parts, strict=True)]


def error_db(chunk: Chunk, estimate: Tensor) -> Tensor:
    """Models what a Wiener filter leaves in each row, against what it would if it knew the noise."""
    spread = (2 * (chunk.music_mean - chunk.music).relu()).sqrt()
    music = (chunk.music + spread * torch.tensor([-1.0, 0, 1]).view(3, 1, 1, 1)).exp()
    noise = chunk.noise.exp()

    def error(assumed: Tensor) -> Tensor:
        removed = (1 - LEFT) * (assumed / (music + noise)).clamp_max(1)
        bands = (removed.square() * music + (1 - removed).square() * noise).mean(0)
        whole = bands @ WIDTHS + INAUDIBLE * chunk.loudness[..., 0].exp() + SILENCE
        return 10 * whole.unflatten(1, (-1, 16)).mean(2).log10()

    return (error(estimate.exp()) - error(noise)).mean(1)


def level_error(chunk: Chunk, estimate: Tensor) -> Tensor:
    """An error does not count where the music hides it."""
    hidden = torch.logaddexp(chunk.music - 3, chunk.loudness - 15)
    error = torch.logaddexp(estimate, hidden) - torch.logaddexp(chunk.noise, hidden)
    size = functional.smooth_l1_loss(error, torch.zeros_like(error), reduction="none", beta=0.2)
    return (2 * (size / 2).log1p() * torch.where(error > 0, HARM_WEIGHT, 1.0)).mean((1, 2))


def follow(
    step: Callable[[Tensor, State], tuple[Tensor, State]], measures: Tensor, state: State
) -> tuple[Tensor, State]:
    estimates = []
    for now in measures.transpose(0, 1).contiguous():
        estimate, state = step(now, state)
        estimates.append(estimate)
    return torch.stack(estimates, 1), state


class Batches:
    """Each row goes through one stream after another, and keeps its state from chunk to chunk."""

    def __init__(self, model: Tracker, bank: list[list[Chunk]], rng: Random) -> None:
        self.step, self.bank, self.rng = fused(model.step), bank, rng
        self.rows: list[list[Chunk]] = [[] for _ in range(ROWS)]
        self.state = State.new(ROWS)

    def errors(self) -> tuple[Tensor, Tensor]:
        # Now and then, another record follows in the same stream.
        goes_on = torch.tensor([bool(row) or self.rng.random() < 0.12 for row in self.rows]).float()
        self.rows = [row or list(self.bank[self.rng.integers(len(self.bank))]) for row in self.rows]
        chunk = Chunk(*(torch.stack(part).float() for part in zip(*(row.pop(0) for row in self.rows), strict=True)))
        state = State(
            *((part.detach() * goes_on.view(-1, *[1] * (part.ndim - 1))).requires_grad_() for part in self.state)
        )
        estimate, self.state = follow(self.step, chunk.measures, state)
        return error_db(chunk, estimate), level_error(chunk, estimate)

    def loss(self) -> Tensor:
        decibels, levels = self.errors()
        return (0.6 * decibels + levels).mean()


def export(model: Tracker, job: Job) -> None:
    job.export("noise", model)
    audio = probe(RATE)
    spectra = stft(torch.from_numpy(audio @ MID_SIDE).T, LONG)[:, :20]
    with torch.no_grad():
        estimates, _ = follow(model.step, measure(spectra), State.new(2))
    weights.write_arrays(job.fixture("noise"), audio, estimates[:, -1].numpy())


def train(job: Job) -> None:
    model, rng = Tracker(), job.random(0)
    job.restore("noise", model)
    bank = list(streams(Sources(job.roots, False, job.effort, rng), job.steps(SCENES), rng))
    fit(model, Batches(model, bank, rng).loss, job.steps(STEPS), job.work / "noise.pt", rate=6e-3)
    export(model, job)
    batches = Batches(model, list(streams(Sources(job.roots, True, job.effort, rng), job.steps(300), rng)), rng)
    decibels, levels = torch.stack([torch.stack(batches.errors()).detach() for _ in range(job.steps(60))]).mean((0, 2))
    print(f"validation: {decibels:.3f} dB more error than with the true noise; level error {levels:.3f}")
