"""Finding and describing candidates. Twin of crates/core/src/filters/declick/{candidates,features}.rs."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from audio import Array

CONTEXT = 1024
LEAD = 20
SHORT = 128
TAPS = 48
EMPHASIS = 0.9
SPAN = 2 * CONTEXT + TAPS
ANCHOR = CONTEXT + TAPS
SIDE = CONTEXT - SHORT
TAPER = signal.windows.tukey(SIDE + 2, 0.5)[1:-1].astype(np.float32)


def autocorrelation(x: Array, lags: int) -> Array:
    size = fft.next_fast_len(x.shape[-1] + lags, real=True)
    spectrum = fft.rfft(x.astype(float), size)
    return fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[..., :lags]


def levinson(r: Array) -> tuple[Array, Array]:
    """Prediction-error filters and their error energies, for a batch of autocorrelations."""
    a = np.zeros_like(r)
    a[:, 0] = 1
    error = r[:, 0] * (1 + 2e-6) + 1e-12
    for order in range(1, r.shape[1]):
        k = -np.einsum("bi,bi->b", a[:, :order], r[:, order:0:-1]) / error
        a[:, 1 : order + 1] += k[:, None] * a[:, order - 1 :: -1].copy()
        error *= 1 - k * k
    return a, error


def emphasised(x: Array) -> Array:
    return x - EMPHASIS * np.pad(x[..., :-1], [(0, 0)] * (x.ndim - 1) + [(1, 0)])


def excess(error: Array) -> Array:
    """The error's size over its threshold, which is set by its level on both sides."""
    size = np.abs(error)
    chunks = np.pad(size.reshape(-1, 128).mean(axis=1), (3, 5), constant_values=np.inf)
    near = np.lib.stride_tricks.sliding_window_view(chunks, 9)
    return size / np.repeat(6 * np.maximum(near[:, :3].min(axis=1), near[:, 4:].min(axis=1)) + 1e-4, 128)


def suspects(x: Array) -> list[int]:
    """Where the prediction error of one channel jumps, or its sum over eight samples does."""
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(emphasised(x), (256, 768)), 1024)[::512]
    a, _ = levinson(autocorrelation(frames * np.hanning(1024), 15))
    error = signal.fftconvolve(frames[:, 242:768], a, "valid", axes=1).ravel()
    size = np.maximum(excess(error), excess(np.convolve(error, np.ones(8))[: len(error)]))
    found, resume = [], ANCHOR
    for at in np.flatnonzero(size > 1):
        if resume <= at < len(x) - CONTEXT - 24:
            ahead = size[at : at + 24]
            found.append(int(at + np.argmax(ahead >= ahead.max() / 2)))
            resume = found[-1] + 24
    return found


def predictor(x: Array, resume: Array) -> tuple[Array, Array]:
    """The music's prediction-error filter and error variance, from before the suspect and from `resume` on."""
    bright = emphasised(x)
    before = autocorrelation(bright[:, ANCHOR - LEAD - SIDE : ANCHOR - LEAD] * TAPER, TAPS - 1)
    later = np.pad(bright, ((0, 0), (0, SIDE)))[np.arange(len(x))[:, None], ANCHOR + resume[:, None] + np.arange(SIDE)]
    after = autocorrelation(later * TAPER, TAPS - 1)
    # Clicks still to come make the later side brighter, and it then counts for less.
    treble_before, treble_after = (r[:, 0] - r[:, 1] + 1e-12 for r in (before, after))
    trust = np.clip(treble_before / treble_after, 0.05, 1)
    a, error = levinson(before + trust[:, None] * after)
    return emphasised(np.pad(a, ((0, 0), (0, 1)))), error / ((1 + trust) * np.sum(TAPER**2))


def part(x: Array, start: int, end: int) -> Array:
    """Of rows whose suspect is at index CONTEXT."""
    return x[:, CONTEXT + start : CONTEXT + end]


def cells(x: Array, size: int) -> Array:
    return x.reshape(len(x), -1, size)


def log_levels(x: Array, size: int, floor: float) -> Array:
    return 0.25 * np.log(np.einsum("bcs,bcs->bc", cells(x, size), cells(x, size)) / size + floor)


def signed_log(x: Array) -> Array:
    return 0.7 * np.sign(x) * np.log1p(np.abs(x))


def likeness(a: Array, b: Array) -> Array:
    return (np.sum(a * b, axis=1) / np.sqrt((np.sum(a * a, axis=1) + 1) * (np.sum(b * b, axis=1) + 1)))[:, None]


@dataclass
class Evidence:
    features: Array
    # Batch x 2 x SHORT: the forward error's size, and the lesser of forward and backward.
    cues: Array
    # The square of the largest error at the suspect, which the click's variance is relative to.
    peak_power: Array
    error: Array


def examine(x: Array, other: Array) -> Evidence:
    """From batches of SPAN samples of the suspect's channel and of its neighbour."""
    a, variance = predictor(x, np.full(len(x), SHORT))
    unit = (1 / np.sqrt(variance))[:, None]
    x, other = x * unit, other * unit
    forward = signal.fftconvolve(x, a, "valid", axes=1)[:, 1:].astype(np.float32)
    backward = signal.fftconvolve(x[:, ANCHOR - LEAD : ANCHOR - LEAD + SHORT + TAPS - 1], a[:, ::-1], "valid", axes=1)
    beside = signal.fftconvolve(other[:, ANCHOR - 127 - TAPS : ANCHOR + 256], a, "valid", axes=1)
    wave, slope = x[:, TAPS:].astype(np.float32), np.diff(x)[:, TAPS - 1 :].astype(np.float32)

    core = part(forward, -4, 12)
    peak = np.take_along_axis(core, np.abs(core).argmax(axis=1)[:, None], axis=1)
    peak = np.where(peak < 0, peak - 1, peak + 1)
    swing = np.sign(peak) / (np.abs(part(slope, -12, 52)).max(axis=1, keepdims=True) + 1)
    echoes = signal.fftconvolve(np.pad(forward, ((0, 0), (4, 11))), core[:, ::-1], "valid", axes=1)
    echoes[:, CONTEXT - 48 : CONTEXT + 48] = 0
    usual = np.mean(part(wave, -CONTEXT, -64) ** 2, axis=1, keepdims=True) + 1
    usual_slope = np.mean(part(slope, -CONTEXT, -64) ** 2, axis=1, keepdims=True) + 1
    features = [
        log_levels(part(forward, -LEAD, 96 - LEAD), 2, 1),
        log_levels(backward[:, :96], 2, 1),
        log_levels(part(forward, -128, 512), 16, 0.05),
        log_levels(forward, 64, 0.05),
        0.25 * np.log(np.abs(cells(forward, 64)).max(axis=2) ** 2 + 1) - 0.5,
        2 * log_levels(wave / np.sqrt(usual), 64, 0.01),
        2 * log_levels(part(slope, -256, 512) / np.sqrt(usual_slope), 32, 0.01),
        log_levels(beside[:, 112:176], 4, 1),
        log_levels(beside, 32, 0.05),
        part(slope, -12, 52) * swing * 1.5,
        part(forward, -6, 12)
        / np.maximum(np.abs(peak), np.abs(part(forward, -6, -4)).max(axis=1, keepdims=True))
        * np.sign(peak),
        np.minimum(2, 2 * cells(echoes, 256).max(axis=2) / (np.sum(core**2, axis=1, keepdims=True) + 1)),
        *(
            likeness(part(forward, start, end), beside[:, 128 + start : 128 + end])
            for start, end in ((-128, -16), (-4, 28), (96, 256))
        ),
        # A dull thump shows in sums of neighbouring samples.
        *(
            signed_log(cells(part(y, -32, 96), 4).sum(axis=2) * np.sign(peak))
            for y in (forward / 8, wave / (4 * np.sqrt(usual)))
        ),
        0.25 * np.log(np.concatenate([usual, usual_slope, np.sum(a * a, axis=1, keepdims=True)], axis=1)) - 1,
    ]
    ahead, behind = log_levels(part(forward, -LEAD, SHORT - LEAD), 1, 1), log_levels(backward, 1, 1)
    cues = np.stack([ahead, np.minimum(ahead, behind)], axis=1)
    cues -= 0.25 * np.log(peak**2)[:, None]
    return Evidence(
        np.concatenate(features, axis=1).astype(np.float32),
        cues.astype(np.float32),
        peak[:, 0] ** 2 * variance,
        forward,
    )
