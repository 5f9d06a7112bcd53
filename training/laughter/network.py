"""From band powers to detections and masks. Twin of crates/core/src/neural/laughter/mod.rs."""

import numpy as np
import torch
from torch import Tensor, nn

from audio import Array
from fitting import fast_math
from masking.layers import StreamingLstm, delayed
from weights import Layer

from .features import (
    BAND_FEATURES,
    FEATURES,
    GROUPS,
    LAYOUT,
    LOW_LATENCY_LOOK_AHEAD,
    OUTLOOK,
    band_features,
    describe_bands,
    describe_frames,
)
from .patterns import CHANNELS, GROUP, Patterns, in_groups

WIDTH, LATE_WIDTH, DETAIL_WIDTH = 192, 128, 256
HEARD = WIDTH + LATE_WIDTH
# Laughter, applause and action.
KINDS = 3
SLOPES, CONTEXT = 5, 7
DECODED = LAYOUT.bands + (SLOPES + 1 + CONTEXT) * GROUPS
FIRST_BAND_WIDTH, SECOND_BAND_WIDTH = 30, 18
# Brings a logit into the range of the other inputs.
LOGIT_SCALE = 4
# Groups x bands: linear interpolation.
SPREADING = (1 - (torch.linspace(0, GROUPS - 1, LAYOUT.bands) - torch.arange(GROUPS)[:, None]).abs()).clamp_min(0)


def pointwise(layer: nn.Linear, x: Tensor) -> Tensor:
    """On channels x (frames and bands)."""
    return torch.addmm(layer.bias[:, None], layer.weight, x)


class Head(nn.Module):
    """The layers that depend on how far the network looks ahead."""

    def __init__(self, look_ahead: int) -> None:
        super().__init__()
        self.look_ahead = look_ahead
        self.merge = nn.Linear(4 * WIDTH, WIDTH)
        self.detect = nn.Linear(HEARD, KINDS + GROUPS)
        self.band_first = nn.Linear(BAND_FEATURES + 1 + CONTEXT, FIRST_BAND_WIDTH)
        self.pattern_first = nn.Linear((BAND_FEATURES + OUTLOOK + 1 + CONTEXT) * GROUP, CHANNELS)

    def merged(self, encoded: Tensor, early: Tensor, decided: int) -> Tensor:
        leads = (1, self.look_ahead - self.look_ahead // 2, self.look_ahead)
        taps = [early[:, lead : lead + decided] for lead in leads]
        return self.merge(torch.cat([encoded[:, 1 : 1 + decided], *taps], dim=-1)).relu()


class LaughterNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.encode = nn.Linear(3 * FEATURES, WIDTH)
        self.early = StreamingLstm(WIDTH, WIDTH)
        self.normal = Head(LAYOUT.look_ahead)
        self.low_latency = Head(LOW_LATENCY_LOOK_AHEAD)
        self.late = StreamingLstm(WIDTH, LATE_WIDTH)
        self.detail = nn.Linear(HEARD + 2 * LAYOUT.bands, DETAIL_WIDTH)
        self.decode = nn.Linear(HEARD + DETAIL_WIDTH, DECODED)
        self.band_second = nn.Linear(FIRST_BAND_WIDTH, SECOND_BAND_WIDTH)
        self.band_last = nn.Linear(SECOND_BAND_WIDTH, 2)
        self.steer = nn.Linear(HEARD + DETAIL_WIDTH, CHANNELS)
        self.patterns = Patterns(1 + CONTEXT)

    def large_layers(self) -> list[Layer]:
        """These are stored as bytes, and the rest as floats."""
        of_heads = (layer for head in (self.normal, self.low_latency) for layer in (head.merge, head.detect))
        return [self.encode, self.early, self.late, self.detail, self.decode, self.steer, *of_heads]

    def forward(self, powers: Tensor, normal_clips: int, clips: Tensor, frames: Tensor) -> tuple[Tensor, Tensor]:
        """The share of mid and side that stays in the chosen frames, and logits for all but the look-ahead.

        The first `normal_clips` go through the normal head, and the rest through the other. `clips` and `frames`
        are stretches x frames: runs of neighbouring frames, those of the normal head first.
        The logits are of laughter, applause and action, and of the background's share of each group of bands.
        """
        decided = powers.shape[1] - LAYOUT.look_ahead
        heads = (self.normal, self.low_latency)
        stretch = frames.shape[1]
        clips, frames = clips.flatten(), frames.flatten()
        is_normal = clips < normal_clips
        look_aheads = torch.where(is_normal, self.normal.look_ahead, self.low_latency.look_ahead)
        bands = describe_bands(powers)
        features = describe_frames(bands)
        per_band = band_features(bands, clips, frames, look_aheads)
        with fast_math(self.training) as precision:
            features, per_band = (x.to(self.encode.weight.device, precision) for x in (features, per_band))
            encoded = self.encode(torch.cat([delayed(features, lag) for lag in (2, 1, 0)], dim=-1)).relu()
            early = self.early.outputs(encoded)
            inputs = zip(heads, encoded.tensor_split([normal_clips]), early.tensor_split([normal_clips]), strict=True)
            merged = torch.cat([head.merged(now, ahead, decided) for head, now, ahead in inputs])
            heard = torch.cat([merged, self.late.outputs(merged)], dim=-1)
            parts = zip(heads, heard.tensor_split([normal_clips]), strict=True)
            logits = torch.cat([head.detect(part) for head, part in parts])
            masks = self.masks(heard[clips, frames], per_band, int(is_normal.sum()), stretch)
            return masks.cpu(), logits.float().cpu()

    def masks(self, heard: Tensor, per_band: Tensor, normal_frames: int, stretch: int) -> Tensor:
        heads = (self.normal, self.low_latency)
        contrast, change = per_band[:, 0], per_band[:, 2]
        detail = self.detail(torch.cat([heard, contrast, change], dim=1)).relu()
        whole = torch.cat([heard, detail], dim=1)
        logits, coarse = self.decode(whole).tensor_split([LAYOUT.bands], dim=1)
        spread = coarse.reshape(len(heard), -1, GROUPS) @ SPREADING.to(heard.device)
        slopes, side_offset, context = spread.split([SLOPES, 1, CONTEXT], dim=1)
        logits = logits[:, None] + (slopes * per_band[:, :SLOPES]).sum(dim=1, keepdim=True)
        rough = torch.cat([logits / LOGIT_SCALE, context], dim=1)

        parts = zip(heads, in_groups(torch.cat([per_band, rough], dim=1)).tensor_split([normal_frames]), strict=True)
        grouped = torch.cat([head.pattern_first(part) for head, part in parts]) + self.steer(whole)[:, None]
        finer = rough + self.patterns(grouped.unflatten(0, (-1, stretch)))

        inputs = torch.cat([x.transpose(0, 1) for x in (per_band[:, :BAND_FEATURES], finer)]).flatten(1)
        parts = zip(heads, inputs.tensor_split([normal_frames * LAYOUT.bands], 1), strict=True)
        hidden = [pointwise(self.band_second, pointwise(head.band_first, part).relu_()) for head, part in parts]
        corrections = pointwise(self.band_last, torch.cat(hidden, dim=1).relu_())
        corrections = corrections.view(2, -1, LAYOUT.bands).transpose(0, 1)
        logits = finer[:, :1] * LOGIT_SCALE
        return (torch.cat([logits, logits + side_offset], dim=1).float() + corrections).sigmoid()

    @torch.no_grad()
    def run(self, powers: Array, low_latency: bool = False) -> tuple[Array, Array]:
        """Masks and probabilities for every frame of one clip."""
        padded = np.pad(powers, ((0, LAYOUT.look_ahead), (0, 0), (0, 0)))
        frames = torch.arange(len(powers))[None]
        masks, detections = self(torch.from_numpy(padded)[None], int(not low_latency), 0 * frames, frames)
        return masks.numpy(), detections[0].sigmoid().numpy()
