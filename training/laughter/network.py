"""From band powers to detections and masks. Twin of crates/core/src/neural/laughter/mod.rs."""

import numpy as np
import torch
from torch import Tensor, nn

from audio import Array
from fitting import fast_math
from masking.layers import StreamingLstm, delayed
from weights import Layer

from .features import CUES, FEATURES, GROUPS, LAYOUT, cues, describe_bands, describe_frames

WIDTH, LATE_WIDTH = 192, 128
SLOPES, CONTEXT = 5, 7
BAND_WIDTH = 16
# Groups x bands: linear interpolation.
SPREADING = (1 - (torch.linspace(0, GROUPS - 1, LAYOUT.bands) - torch.arange(GROUPS)[:, None]).abs()).clamp_min(0)


def pointwise(layer: nn.Linear, x: Tensor) -> Tensor:
    """On frames x channels x bands."""
    return torch.baddbmm(layer.bias[:, None], layer.weight.expand(len(x), -1, -1), x)


class LaughterNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.encode = nn.Linear(3 * FEATURES, WIDTH)
        self.early = StreamingLstm(WIDTH, WIDTH)
        self.merge = nn.Linear(4 * WIDTH, WIDTH)
        self.late = StreamingLstm(WIDTH, LATE_WIDTH)
        self.detect = nn.Linear(WIDTH + LATE_WIDTH, 2 + GROUPS)
        self.decode = nn.Linear(WIDTH + LATE_WIDTH, LAYOUT.bands + (SLOPES + 1 + CONTEXT) * GROUPS)
        self.band_first = nn.Linear(CUES + 1 + CONTEXT, BAND_WIDTH)
        self.band_second = nn.Linear(BAND_WIDTH, BAND_WIDTH)
        self.band_last = nn.Linear(BAND_WIDTH, 2)

    def layers(self) -> tuple[list[Layer], list[Layer]]:
        """Those that are stored as bytes, and those that stay floats."""
        in_bytes = [self.encode, self.early, self.merge, self.late, self.detect, self.decode]
        return in_bytes, [self.band_first, self.band_second, self.band_last]

    def forward(self, powers: Tensor, clips: Tensor, frames: Tensor) -> tuple[Tensor, Tensor]:
        """The share of mid and side that stays in the chosen frames, and logits for all but the look-ahead.

        The logits are of laughter, of applause, and of the background's share of each group of bands.
        """
        ahead = LAYOUT.look_ahead
        decided = powers.shape[1] - ahead
        bands = describe_bands(powers)
        features, chosen_cues = describe_frames(bands), cues(bands, clips, frames)
        with fast_math(self.training) as precision:
            features = features.to(precision)
            encoded = self.encode(torch.cat([delayed(features, lag) for lag in (2, 1, 0)], dim=-1)).relu()
            early = self.early.outputs(encoded)
            taps = [early[:, lead : lead + decided] for lead in (1, ahead // 2 + 1, ahead)]
            merged = self.merge(torch.cat([encoded[:, 1 : 1 + decided], *taps], dim=-1)).relu()
            heard = torch.cat([merged, self.late.outputs(merged)], dim=-1)
            masks = self.refine(self.decode(heard[clips, frames]), chosen_cues.to(precision))
            return masks, self.detect(heard).float()

    def refine(self, decoded: Tensor, band_cues: Tensor) -> Tensor:
        logits, coarse = decoded.tensor_split([LAYOUT.bands], dim=1)
        spread = coarse.reshape(len(decoded), -1, GROUPS) @ SPREADING
        slopes, side_offset, context = spread.split([SLOPES, 1, CONTEXT], dim=1)
        logits = logits[:, None] + (slopes * band_cues[:, :SLOPES]).sum(dim=1, keepdim=True)
        hidden = pointwise(self.band_first, torch.cat([band_cues, logits / 4, context], dim=1)).relu()
        corrections = pointwise(self.band_last, pointwise(self.band_second, hidden).relu())
        return (torch.cat([logits, logits + side_offset], dim=1).float() + corrections).sigmoid()

    @torch.no_grad()
    def run(self, powers: Array) -> tuple[Array, Array]:
        """Masks and probabilities for every frame of one clip."""
        padded = np.pad(powers, ((0, LAYOUT.look_ahead), (0, 0), (0, 0)))
        frames = torch.arange(len(powers))
        masks, detections = self(torch.from_numpy(padded)[None], 0 * frames, frames)
        return masks.numpy(), detections[0].sigmoid().numpy()
