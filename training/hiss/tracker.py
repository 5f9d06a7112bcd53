"""The network that finds the noise. Its twin is crates/core/src/filters/dehiss/tracker.rs.

Levels are natural logarithms of power. Tensors are rows x steps x bands, and a step is two long frames.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from .spectra import BANDS, WIDTHS, band_means, exponential_mean, power

SILENCE = 1e-14
SILENT_LEVEL = -30.0
EULER = 0.5772
# Each frame has this share in the lasting spectrum.
LASTING_SHARE = 0.25
# In each step: how fast the least level rises, how fast the loudest one falls, and the newest one's share of the usual.
RISE, FALL, USUAL_SHARE = 0.02, 0.005, 0.1
FEATURES, HIDDEN, MEMORY, OUTPUTS = 24, 36, 18, 6


class Measures(NamedTuple):
    # The mean of the logarithms, which passes over partials; and the logarithm of the mean, which does not.
    level: Tensor
    mean: Tensor
    lasting_level: Tensor
    # How the lasting spectrum differs from bin to bin, and how each bin differs from frame to frame.
    roughness: Tensor
    flicker: Tensor
    # From the first frame to the second.
    rise: Tensor


def steps(frames: Tensor) -> Tensor:
    return frames.unflatten(-2, (-1, 2)).mean(-2)


def measure(spectra: Tensor) -> Tensor:
    """Takes a pair's spectra. Returns each channel's measures, and then the other channel's first four."""
    powers = power(spectra) + SILENCE
    logarithms = powers.log()
    lasting = (exponential_mean(powers, LASTING_SHARE)[:, 1::2] + SILENCE).log()
    levels = band_means(logarithms) + EULER
    own = Measures(
        level=steps(levels),
        mean=band_means(steps(powers)).log(),
        lasting_level=band_means(lasting),
        roughness=band_means((lasting - lasting.roll(-2, -1)).abs()),
        flicker=band_means((logarithms[:, 1::2] - logarithms[:, ::2]).abs()),
        rise=levels[:, 1::2] - levels[:, ::2],
    )
    return torch.stack([*own, *(part.flip(0) for part in own[:4])], -1)


class State(NamedTuple):
    floor: Tensor
    least: Tensor
    usual: Tensor
    last: Tensor
    loudest: Tensor
    memory: Tensor
    # It is 0 before the first step.
    has_started: Tensor

    @staticmethod
    def new(rows: int) -> "State":
        levels = torch.zeros(rows, BANDS)
        return State(levels, levels, levels, levels, levels, torch.zeros(rows, BANDS, MEMORY), levels)


def squashed(x: Tensor) -> Tensor:
    return x / (1 + 0.25 * x.abs())


def neighbours(x: Tensor, shift: int) -> Tensor:
    """The bands at the ends stand in for those beyond them."""
    return x[:, (torch.arange(BANDS) + shift).clamp(0, BANDS - 1)]


def total(levels: Tensor) -> Tensor:
    return (levels.exp() @ WIDTHS)[:, None].log()


class Tracker(nn.Module):
    """All bands share the weights. Each hears its neighbours and the mean of all, and moves its own noise floor."""

    def __init__(self) -> None:
        super().__init__()
        self.own = nn.Linear(FEATURES + MEMORY, HIDDEN)
        self.shared = nn.Linear(HIDDEN, HIDDEN)
        self.near = nn.Linear(2 * HIDDEN, HIDDEN)
        self.last = nn.Linear(HIDDEN, 2 * MEMORY + OUTPUTS)
        with torch.no_grad():
            self.last.bias[:MEMORY] = torch.linspace(-5, 1, MEMORY)

    def step(self, measures: Tensor, state: State) -> tuple[Tensor, State]:
        """Returns the level of the noise that may be taken out."""
        level, mean, lasting, roughness, flicker, rise, other, other_mean, other_lasting, other_roughness = (
            measures.unbind(-1)
        )
        floor, least, usual, last = (torch.lerp(level, old, state.has_started) for old in state[:4])
        loudness = total(mean)
        loudest = torch.maximum(torch.lerp(loudness, state.loudest - FALL, state.has_started), loudness)
        least = torch.minimum(least + RISE, 0.5 * (level + last))
        usual = torch.lerp(usual, level, USUAL_SHARE)
        position = torch.linspace(-1, 1, BANDS).expand_as(level)
        differences = [level - floor, lasting - floor, least - floor, usual - floor, level - last, rise, mean - level]
        differences += [neighbours(floor, -1) - floor, neighbours(floor, 1) - floor, level - neighbours(level, -1)]
        differences += [other - level, other_lasting - lasting, other_mean - other, loudest - loudness]
        features = torch.stack(
            [
                *(squashed(difference) for difference in differences),
                0.3 * (loudest - total(floor)).clamp_max(15) - 1.5,
                0.2 * (loudest - floor).clamp_max(25) - 1.5,
                0.2 * (floor + 12),
                0.5 * (loudest + 6),
                squashed(4 * roughness - 2),
                squashed(4 * other_roughness - 2),
                2 * flicker.clamp_max(3) - 2.7,
                position,
                (-4 * (position + 1)).exp(),
                1 - state.has_started,
            ],
            -1,
        )
        own = self.own(torch.cat([features, state.memory], -1)).relu()
        below, above = neighbours(own, -1)[..., : HIDDEN // 2], neighbours(own, 1)[..., : HIDDEN // 2]
        near = (self.near(torch.cat([own, below, above], -1)) + self.shared(own.mean(1, keepdim=True))).relu()
        gates, candidates, outputs = self.last(near).split([MEMORY, MEMORY, OUTPUTS], -1)
        memory = torch.lerp(state.memory, candidates.tanh(), gates.sigmoid())
        trust, to_mean, offset, to_neighbours, doubt, to_level = outputs.unbind(-1)
        around = 0.5 * (neighbours(floor, -1) + neighbours(floor, 1))
        floor = torch.lerp(floor, around, (to_neighbours - 4).sigmoid())
        guess = torch.lerp(level, mean, (to_mean - 2).sigmoid()) + 0.5 * offset
        floor = torch.lerp(floor, guess, (2 * trust - 2).sigmoid()).clamp_min(SILENT_LEVEL - 5)
        noise = torch.lerp(floor, level, (to_level - 3).sigmoid()) - functional.softplus(2 * doubt)
        # Digital silence says nothing of the noise.
        is_heard = (loudness > SILENT_LEVEL).float()
        new = State(floor, least, usual, level, loudest, memory, torch.ones_like(level))
        kept = (
            torch.lerp(old, now, is_heard.view(-1, *[1] * (now.ndim - 1))) for old, now in zip(state, new, strict=True)
        )
        return noise, State(*kept)
