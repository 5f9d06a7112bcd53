"""The music's predictor around a candidate, against which a repair is judged. The filter fits the same one."""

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


def predictor(x: Array, resume: Array) -> tuple[Array, Array]:
    """The music's prediction-error filter and error variance, from before the candidate and from `resume` on."""
    bright = emphasised(x)
    before = autocorrelation(bright[:, ANCHOR - LEAD - SIDE : ANCHOR - LEAD] * TAPER, TAPS - 1)
    later = np.pad(bright, ((0, 0), (0, SIDE)))[np.arange(len(x))[:, None], ANCHOR + resume[:, None] + np.arange(SIDE)]
    after = autocorrelation(later * TAPER, TAPS - 1)
    # Clicks still to come make the later side brighter, and it then counts for less.
    treble_before, treble_after = (r[:, 0] - r[:, 1] + 1e-12 for r in (before, after))
    trust = np.clip(treble_before / treble_after, 0.05, 1)
    a, error = levinson(before + trust[:, None] * after)
    return emphasised(np.pad(a, ((0, 0), (0, 1)))), error / ((1 + trust) * np.sum(TAPER**2))
