"""The two networks that give the gains, once the noise is known. Their twin is dehiss/suppressor.rs in the core."""

import torch
from torch import Tensor, nn

from fitting import fast_math
from perceptron import Perceptron

from .spectra import LONG, SHORT, exponential_mean, interpolation, istft, moving_mean, power, stft

FEATURES, HIDDEN = 16, 16
CLEAR_SNR, LARGEST_SNR = 24, 60_000
# The filter reads a logarithm off a float's bits, which gives this much too little on average.
ROUGH_LOG_ERROR = 0.061
# Each frame has this share in the lasting spectrum.
LONG_SHARE, SHORT_SHARE = 0.3, 0.15


def describe(spectra: Tensor, noise: Tensor, share: float) -> tuple[Tensor, Tensor]:
    """Returns two pairs of features: each bin's SNR and that of three bins; that of fifteen, and its lasting SNR."""
    snr = (power(spectra) / noise).clamp_max(LARGEST_SNR)
    near = moving_mean(snr, 3)
    rows = torch.stack([snr, near, moving_mean(snr, 15), exponential_mean(snr, share)])
    fine, broad = (((rows + 0.5).log2() - ROUGH_LOG_ERROR) / 3).split(2)
    return fine, broad


def bounded(spectra: Tensor, noise: Tensor) -> Tensor:
    """Whatever a network says, a bin far above the noise is not taken for it."""
    return spectra / (1 + (power(spectra) / (noise * CLEAR_SNR)).clamp_max(LARGEST_SNR).square())


def later(rows: Tensor, frames: int) -> Tensor:
    return rows.roll(-frames, -2)


def other(rows: Tensor) -> Tensor:
    return rows.flip(-3)


class BinNetwork(Perceptron):
    def __init__(self) -> None:
        super().__init__(FEATURES, HIDDEN, 2)

    def shares(self, *pairs: Tensor) -> Tensor:
        features = torch.cat(pairs)
        first, last = self.layers
        with fast_math(self.training):
            hidden = torch.addmm(first.bias[:, None], first.weight, features.flatten(1)).relu()
            logits = torch.addmm(last.bias[:, None], last.weight, hidden)
        return logits.float().sigmoid().view(2, *features.shape[1:])


class Suppressor(nn.Module):
    """Long frames find the noise between partials. Short ones then place it in time, around attacks."""

    def __init__(self) -> None:
        super().__init__()
        self.long, self.short = BinNetwork(), BinNetwork()
        with torch.no_grad():
            self.short.layers[-1].bias[:] = torch.tensor([2.0, -2.0])

    def forward(self, x: Tensor, levels: Tensor) -> Tensor:
        """Returns the noise in `x`. `levels` are batch x channels x 1 x bands."""
        spectra, noise = stft(x, LONG), (levels @ interpolation(LONG)).exp()
        fine, broad = describe(spectra, noise, LONG_SHARE)
        pairs = (
            later(fine, -1),
            fine,
            later(fine, 1),
            later(broad, -1),
            broad,
            later(broad, 2),
            other(fine),
            other(later(broad, 1)),
        )
        rough = istft(bounded(spectra, noise) * self.long.shares(*pairs)[0])

        noise = (levels @ interpolation(SHORT)).exp()
        whole, removed = stft(x, SHORT), stft(rough, SHORT)
        kept = whole - removed
        fine, broad = describe(kept, noise, SHORT_SHARE)
        whole_fine, whole_broad = describe(whole, noise, SHORT_SHARE)
        pairs = (
            later(fine, -1),
            fine,
            later(fine, 1),
            later(broad, 3),
            whole_fine,
            whole_broad,
            later(whole_broad, 1),
            other(whole_broad),
        )
        of_removed, of_kept = self.short.shares(*pairs)
        return istft(removed * of_removed + bounded(kept, noise) * of_kept)
