"""From spectra to the share of each band that is not voice. Twin of crates/core/src/neural/voice/mod.rs."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from audio import Array
from fitting import fast_math
from masking.layers import StreamingLstm
from weights import Layer

from .features import FEATURES, LAYOUT, describe, spectra

GROUP = 4
POSITIONS = LAYOUT.bands // GROUP
CHANNELS, SUMMARY, WIDTH, CONTEXT = 24, 6, 192, 8
DECODER_CHANNELS, BAND_CONTEXT, BAND_WIDTH = 32, 8, 16
REVIEW_SUMMARY = 8
# Scales the logits in use, but not in training. The twin says why.
SHARPNESS = 1.3


class Design(NamedTuple):
    """What the voice networks differ in."""

    # In frames.
    look_ahead: int
    # Whether the masks are for left and right, and not for mid and side.
    per_channel: bool
    # For each refining block before the LSTM, and each after it, how many frames back it looks.
    early_lags: tuple[int, ...] = ()
    lags: tuple[int, ...] = ()
    refiner_width: int = 48
    # Whether a second LSTM hears what the first of the later blocks gives.
    reviews: bool = False


def convolved(layer: nn.Linear, x: Tensor, taps: int, stride: int, lag: int) -> Tensor:
    """On batch x frames x positions x channels, over each frame and the one `lag` before it."""
    kernel = layer.weight.view(layer.out_features, 2, taps, -1).permute(0, 3, 1, 2)
    # Frames that lie `lag` apart become clips of their own, since a dilated convolution learns several times slower.
    whole = functional.pad(x, (0, 0, 0, 0, 0, -x.shape[1] % lag)) if x.shape[1] % lag else x
    strands = whole.unflatten(1, (-1, lag)).transpose(1, 2).flatten(0, 1)
    y = functional.conv2d(strands.permute(0, 3, 1, 2), kernel, layer.bias, (1, stride), (1, (taps - stride) // 2))
    return y.permute(0, 2, 3, 1)[:, :-1].unflatten(0, (-1, lag)).transpose(1, 2).flatten(1, 2)[:, : x.shape[1]]


def silent(layer: nn.Linear) -> nn.Linear:
    """As a residual block's last layer, it makes a block that starts by changing nothing."""
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


class Refiner(nn.Module):
    """A residual block that sees neighbouring positions in two frames."""

    def __init__(self, channels: int, width: int, lag: int) -> None:
        super().__init__()
        self.lag = lag
        self.widen = nn.Linear(2 * 3 * channels, width)
        self.narrow = silent(nn.Linear(width, channels))

    def forward(self, x: Tensor) -> Tensor:
        return x + self.narrow(convolved(self.widen, x, 3, 1, self.lag).relu())


class Reviewer(nn.Module):
    """A residual block that hears the whole spectrum, and remembers it."""

    def __init__(self) -> None:
        super().__init__()
        self.summarise = nn.Linear(DECODER_CHANNELS, REVIEW_SUMMARY)
        self.encode = nn.Linear(POSITIONS * REVIEW_SUMMARY, WIDTH)
        self.lstm = StreamingLstm(WIDTH, WIDTH)
        self.decode = nn.Linear(2 * WIDTH, POSITIONS * CONTEXT)
        self.merge = silent(nn.Linear(CONTEXT, DECODER_CHANNELS))

    def forward(self, x: Tensor) -> Tensor:
        encoded = self.encode(self.summarise(x).flatten(2)).relu()
        context = self.decode(torch.cat([encoded, self.lstm.outputs(encoded)], dim=-1))
        return x + self.merge(context.unflatten(2, (POSITIONS, CONTEXT)))


class VoiceNetwork(nn.Module):
    def __init__(self, design: Design) -> None:
        super().__init__()
        self.design = design
        self.first = nn.Linear(2 * 2 * GROUP * FEATURES, CHANNELS)
        self.second = nn.Linear(2 * 3 * CHANNELS, CHANNELS)
        self.summarise = nn.Linear(CHANNELS, SUMMARY)
        self.encode = nn.Linear(POSITIONS * SUMMARY, WIDTH)
        self.lstm = StreamingLstm(WIDTH, WIDTH)
        self.decode = nn.Linear(3 * WIDTH, POSITIONS * CONTEXT)
        self.merge = nn.Linear(3 * CHANNELS + CONTEXT, DECODER_CHANNELS)
        self.expand = nn.Linear(DECODER_CHANNELS, GROUP * BAND_CONTEXT)
        self.band_first = nn.Linear(BAND_CONTEXT + 2 * FEATURES, BAND_WIDTH)
        self.band_last = nn.Linear(BAND_WIDTH, 2)
        width = design.refiner_width
        self.early = nn.Sequential(*(Refiner(CHANNELS, width, lag) for lag in design.early_lags))
        self.refiners = nn.ModuleList(Refiner(DECODER_CHANNELS, width, lag) for lag in design.lags)
        self.reviewer = Reviewer() if design.reviews else None

    def large_layers(self) -> list[Layer]:
        """These are stored as bytes, and the rest as floats."""
        blocks: list[VoiceNetwork | Reviewer] = [self, self.reviewer] if self.reviewer else [self]
        return [layer for block in blocks for layer in (block.encode, block.lstm, block.decode)]

    def refined(self, x: Tensor) -> Tensor:
        for number, block in enumerate(self.refiners):
            x = block(x)
            if self.reviewer and number == 0:
                x = self.reviewer(x)
        return x

    def forward(self, features: Tensor) -> Tensor:
        """Logits as batch x frames x two masks x bands, for all but the look-ahead."""
        decided = features.shape[1] - self.design.look_ahead

        def ahead(x: Tensor, lead: int) -> Tensor:
            return x[:, min(lead, self.design.look_ahead) :][:, :decided]

        features = features.to(self.first.weight.device)
        with fast_math(self.training):
            patterns = convolved(self.first, features, 2 * GROUP, GROUP, 1).relu()
            local = self.early(patterns + convolved(self.second, patterns, 3, 1, 2).relu())
            encoded = self.encode(self.summarise(local).flatten(2)).relu()
            heard = self.lstm.outputs(encoded)
            whole = torch.cat([ahead(encoded, 1), ahead(heard, 1), ahead(heard, 5)], dim=-1)
            context = self.decode(whole).unflatten(2, (POSITIONS, CONTEXT))
            merged = self.merge(torch.cat([*(ahead(local, lead) for lead in (1, 3, 5)), context], dim=-1)).relu()
            groups = features.view(*features.shape[:2], POSITIONS, -1)
            return self.decide_bands(self.expand(self.refined(merged)), ahead(groups, 0), ahead(groups, 1)).cpu()

    def decide_bands(self, context: Tensor, now: Tensor, following: Tensor) -> Tensor:
        """A group's bands go through block-diagonal matrices together, since narrow products are slow."""

        def for_each_member(matrix: Tensor) -> Tensor:
            return torch.block_diag(*[matrix] * GROUP)

        parts = self.band_first.weight.split([BAND_CONTEXT, FEATURES, FEATURES], dim=1)
        from_context, *from_features = (for_each_member(part) for part in parts)
        hidden = functional.linear(context, from_context, self.band_first.bias.repeat(GROUP))
        hidden = hidden + functional.linear(torch.cat([now, following], dim=-1), torch.cat(from_features, dim=1))
        logits = functional.linear(hidden.relu(), for_each_member(self.band_last.weight))
        direct = torch.eye(BAND_CONTEXT, device=context.device)[[0, 0] if self.design.per_channel else [0, 1]]
        logits = logits + functional.linear(context, for_each_member(direct))
        return (
            logits.view(*logits.shape[:2], LAYOUT.bands, 2).transpose(2, 3).contiguous() + self.band_last.bias[:, None]
        )

    @torch.no_grad()
    def run(self, stereo: Array) -> Array:
        """Masks for one clip. The first frame ends one hop into it."""
        left, right = functional.pad(torch.from_numpy(stereo), (0, 0, LAYOUT.hop, 0)).unbind(1)
        real, imaginary = spectra(torch.stack([left + right, left - right], dim=1)[None]).unbind(-1)
        logits = self(describe(real, imaginary, torch.float32))[0]
        return (SHARPNESS * logits).sigmoid().numpy()
