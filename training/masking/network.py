"""A recurrent network from band powers to masks and detections. Twin of src/dsp/masking/network.rs."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

import weights
from audio import Array
from fitting import fast_math

from .bands import RATE, Layout
from .features import CUES, GROUPS, delayed, describe, feature_count

WIDTH = 192
LATE_WIDTH = 128


def spreading(bands: int) -> Tensor:
    """Groups x bands: linear interpolation."""
    place = torch.linspace(0, GROUPS - 1, bands)
    return (1 - (place - torch.arange(GROUPS)[:, None]).abs()).clamp_min(0)


class MaskNetwork(nn.Module):
    """An early LSTM runs at the newest frame, and a late one at the frame that is being decided.

    With `both_ways`, each also runs backwards from the end of the clip: a teacher, which cannot stream.
    """

    def __init__(self, layout: Layout, both_ways: bool = False) -> None:
        super().__init__()
        self.layout, self.both_ways = layout, both_ways
        ways = 2 if both_ways else 1
        early_width = LATE_WIDTH if both_ways else WIDTH
        self.encode = nn.Linear(3 * feature_count(layout), WIDTH)
        self.early = nn.LSTM(WIDTH, early_width, batch_first=True, bidirectional=both_ways)
        self.merge = nn.Linear(WIDTH + 3 * ways * early_width, WIDTH)
        self.late = nn.LSTM(WIDTH, LATE_WIDTH, batch_first=True, bidirectional=both_ways)
        outputs = layout.bands + (CUES + layout.masks - 1) * GROUPS + layout.detectors
        self.decode = nn.Linear(WIDTH + ways * LATE_WIDTH, outputs)
        self.spreading = spreading(layout.bands)
        self.memory: dict[str, tuple[Tensor, ...]] = {}

    def remembering(self, name: str, x: Tensor) -> Tensor:
        """In training, most clips start from the last batch's state, as they would deep into a stream."""
        carry = self.training and not self.both_ways
        y, state = getattr(self, name)(x, self.memory.get(name) if carry else None)
        if carry:
            kept = (torch.arange(len(x)) % 4 != 0)[None, :, None]
            self.memory[name] = tuple((part.detach() * kept).roll(4, 1) for part in state)
        return y

    def forward(self, powers: Tensor) -> tuple[Tensor, Tensor]:
        """Masks (batch x frames x masks x bands) and detector logits, for all but the last look-ahead frames."""
        layout, ahead = self.layout, self.layout.look_ahead
        frames = powers.shape[1] - ahead
        features, cues = describe(layout, powers)
        with fast_math(self.training):
            if torch.is_autocast_enabled("cpu"):
                features = features.bfloat16()
            encoded = self.encode(torch.cat([delayed(features, lag) for lag in (2, 1, 0)], dim=-1)).relu()
            early = self.remembering("early", encoded)
            taps = [early[:, lead : lead + frames] for lead in (1, ahead // 2 + 1, ahead)]
            merged = self.merge(torch.cat([encoded[:, 1 : 1 + frames], *taps], dim=-1)).relu()
            decoded = self.decode(torch.cat([merged, self.remembering("late", merged)], dim=-1))
        sizes = [layout.bands, layout.detectors, *[GROUPS] * (CUES + layout.masks - 1)]
        logits, detections, *slopes = decoded.float().split(sizes, dim=-1)
        for cue, slope in zip(cues, slopes, strict=False):
            logits = torch.addcmul(logits, cue[:, :frames], slope @ self.spreading)
        masks = [logits, *(logits + offset @ self.spreading for offset in slopes[CUES:])]
        return torch.stack(masks, dim=2).sigmoid(), detections

    @torch.no_grad()
    def run(self, powers: Array) -> tuple[Array, Array]:
        """Masks and probabilities for every frame of one clip."""
        padded = np.pad(powers, ((0, self.layout.look_ahead), (0, 0), (0, 0)))
        masks, detections = self(torch.from_numpy(padded)[None])
        return masks[0].numpy(), detections[0].sigmoid().numpy()

    def export(self, project: Path, name: str, probe: Array) -> None:
        """Writes the weights, and what they make of `probe`, a second of stereo."""
        weights.export([self.encode, self.early, self.merge, self.late, self.decode], project / f"models/{name}.bin")
        masks, detections = self.run(self.layout.powers(probe[:RATE]))
        weights.write_arrays(project / f"tests/fixtures/{name}.bin", probe[:RATE], masks, detections)
