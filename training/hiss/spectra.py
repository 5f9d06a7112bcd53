"""dehiss's transforms and bands. Audio is batch x channels x samples, and the channels are mid and side."""

import math
from functools import cache

import torch
from torch import Tensor
from torch.nn import functional

RATE = 44_100
LONG, SHORT = 4096, 512
BANDS = 32
# In frames: how far back an exponential mean reaches, and how many of its values are made at once.
FORGOTTEN, LONGEST = 80, 160
# Bands are evenly spaced well below the knee, and logarithmically above it.
LOWEST_HZ, KNEE_HZ, TOP_HZ = 30, 250, 21_000


@cache
def window(size: int) -> Tensor:
    """White noise of variance 1 has a power of 1 in each bin."""
    return torch.sin(torch.pi * (torch.arange(size) + 0.5) / size) * math.sqrt(2 / size)


def stft(x: Tensor, size: int) -> Tensor:
    """The first frame ends a hop into the audio, and the last one starts a hop before its end."""
    return torch.fft.rfft(functional.pad(x, (size // 2, size // 2)).unfold(-1, size, size // 2) * window(size))


def istft(spectra: Tensor) -> Tensor:
    hop = spectra.shape[-1] - 1
    frames = torch.fft.irfft(spectra) * (window(2 * hop) * hop)
    return (frames[..., 1:, :hop] + frames[..., :-1, hop:]).flatten(-2)


def power(spectra: Tensor) -> Tensor:
    return spectra.real.square() + spectra.imag.square()


def hertz(size: int) -> Tensor:
    return torch.arange(size // 2 + 1) * (RATE / size)


def positions(size: int) -> Tensor:
    """Returns where each bin lies, in bands."""
    scale = BANDS / math.log((TOP_HZ + KNEE_HZ) / (LOWEST_HZ + KNEE_HZ))
    return scale * torch.log((hertz(size) + KNEE_HZ) / (LOWEST_HZ + KNEE_HZ))


# Bins x bands, of the long transform; and each band's share of all bins.
MEMBERSHIP = (positions(LONG).floor()[:, None] == torch.arange(BANDS)).float()
WIDTHS = MEMBERSHIP.mean(0)


def band_means(bins: Tensor) -> Tensor:
    return bins @ (MEMBERSHIP / MEMBERSHIP.sum(0))


@cache
def interpolation(size: int) -> Tensor:
    """Bands x bins: straight lines between the middles of the bands."""
    return (1 - ((positions(size) - 0.5).clamp(0, BANDS - 1) - torch.arange(BANDS)[:, None]).abs()).relu()


def moving_mean(bins: Tensor, width: int) -> Tensor:
    """Averages neighbouring bins. Zeros lie beyond the ends."""
    return functional.avg_pool1d(bins.flatten(0, -3), width, 1, width // 2).view(bins.shape)


def exponential_mean(bins: Tensor, share: float) -> Tensor:
    """Averages earlier frames. Zeros lie before the first."""
    if bins.shape[-2] > 2 * FORGOTTEN + LONGEST:
        early, late = bins[..., :LONGEST, :], bins[..., LONGEST - FORGOTTEN :, :]
        return torch.cat([exponential_mean(early, share), exponential_mean(late, share)[..., FORGOTTEN:, :]], -2)
    ages = torch.arange(bins.shape[-2])[:, None] - torch.arange(bins.shape[-2])
    return (share * (1 - share) ** ages.clamp(0, FORGOTTEN) * ((ages >= 0) & (ages < FORGOTTEN))) @ bins
