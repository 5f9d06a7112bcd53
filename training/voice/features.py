"""What the voice network sees of each band. Twin of crates/core/src/neural/voice/features.rs."""

import numpy as np
import torch
from torch import Tensor

from fitting import fused
from masking.bands import Layout
from masking.layers import MEMORY_FRAMES, contrast_filter, delayed, running_mean

LAYOUT = Layout(hop=768, bands=256, knee_hz=2200, top_hz=12_000, look_ahead=5)
FEATURES = 8
BELOW, ABOVE = 3, 6


def spectra(mid_side: Tensor) -> Tensor:
    """From batch x samples x 2, to batch x frames x 2 x bins x (real, imaginary)."""
    size = 2 * LAYOUT.hop
    window = torch.sin(torch.pi * (torch.arange(size) + 0.5) / size) / size
    frames = mid_side.transpose(1, 2).contiguous().unfold(2, size, LAYOUT.hop) * window
    return torch.view_as_real(torch.fft.rfft(frames)).transpose(1, 2)


def gathered(bins: Tensor) -> Tensor:
    """Sums bins into bands. Each slice of bins reaches only a few of them, which spares most of the products."""
    filters = torch.from_numpy(LAYOUT.filters)
    rows = bins.reshape(-1, bins.shape[-1])
    bands = []
    for first in range(0, LAYOUT.bands, 32):
        (reached,) = np.nonzero(LAYOUT.filters[:, first : first + 32].any(axis=1))
        span = slice(reached[0], reached[-1] + 1)
        bands.append(rows[:, span] @ filters[span, first : first + 32])
    return torch.cat(bands, dim=1).view(*bins.shape[:-1], LAYOUT.bands)


@fused
def measure(real: Tensor, imaginary: Tensor) -> Tensor:
    """For each bin: the powers of mid and side, their cross power, and the two parts of the phase's bend."""
    (mid_re, side_re), (mid_im, side_im) = real.unbind(2), imaginary.unbind(2)

    def against_last(re: Tensor, im: Tensor) -> tuple[Tensor, Tensor]:
        last_re, last_im = delayed(re, 1), delayed(im, 1)
        return re * last_re + im * last_im, im * last_re - re * last_im

    power = mid_re**2 + mid_im**2
    inverse = (power + 1e-24).rsqrt()
    bend_re, bend_im = against_last(*against_last(mid_re * inverse, mid_im * inverse))
    cross = mid_re * side_re + mid_im * side_im
    return torch.stack([power, side_re**2 + side_im**2, cross, bend_re * power, bend_im * power])


def reference_levels(levels: Tensor) -> Tensor:
    reference = levels.numpy().copy()
    for t in range(1, reference.shape[1]):
        level, last = reference[:, t], reference[:, t - 1]
        reference[:, t] = np.clip(last + (level - last) / min(t + 1, MEMORY_FRAMES), level - BELOW, level + ABOVE)
    return torch.from_numpy(reference)


@fused
def band_features(sums: Tensor, reference: Tensor, contrast: Tensor, mean: Tensor, precision: torch.dtype) -> Tensor:
    mid, side, cross, bend_re, bend_im = sums
    total = mid + side + reference.exp() * 1e-7
    log = total.log() - reference
    previous = torch.cat([log[:, :1], log[:, :-1]], dim=1)
    rows = [
        log * 0.25 + 2,
        log @ contrast,
        (log - mean @ log) * 0.35,
        (log - previous) * 0.35,
        (side / total + 0.003).log() * 0.35 + 1,
        2 * cross / total,
        bend_re / total,
        bend_im / total,
    ]
    return torch.stack([row.to(precision) for row in rows], dim=2)


def describe(real: Tensor, imaginary: Tensor, precision: torch.dtype) -> Tensor:
    """From batch x frames x (mid, side) x bins, to batch x frames x bands x features."""
    sums = gathered(measure(real, imaginary))
    reference = reference_levels((sums[:2].sum(dim=(0, 3)) + 1e-10).log())[..., None]
    features = band_features(sums, reference, contrast_filter(LAYOUT.bands), running_mean(real.shape[1]), precision)
    return features.transpose(2, 3).contiguous()
