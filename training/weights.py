"""The weight files that src/dsp/neural reads, and the fixtures that its tests compare against."""

import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from audio import Array


def round_to_bytes(weight: Tensor) -> tuple[Tensor, Tensor]:
    scale = weight.abs().amax(dim=1).clamp_min(1e-12) / 127
    return torch.round(weight / scale[:, None]), scale


@torch.no_grad()
def export(layers: Sequence[nn.Linear | nn.LSTM], path: Path) -> None:
    """Each layer is: rows, columns (u32), a scale and a bias per row (f32), then the rows (i8).

    The layers are left holding the rounded weights, so that fixtures show what was written.
    """
    chunks = []
    for layer in layers:
        matrices = [p for name, p in layer.named_parameters() if "weight" in name]
        bias = torch.stack([p for name, p in layer.named_parameters() if "bias" in name]).sum(0)
        whole, scale = round_to_bytes(torch.cat(matrices, dim=1))
        for matrix, part in zip(matrices, whole.split([m.shape[1] for m in matrices], dim=1), strict=True):
            matrix.copy_(part * scale[:, None])
        chunks += [struct.pack("<II", *whole.shape), floats(scale.numpy()), floats(bias.numpy())]
        chunks.append(whole.to(torch.int8).numpy().tobytes())
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"".join(chunks))


def floats(values: Array) -> bytes:
    return np.asarray(values, "<f4").tobytes()


def write_arrays(path: Path, *arrays: Array) -> None:
    """Each array is its length (u32), then its values (f32)."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"".join(struct.pack("<I", array.size) + floats(array) for array in arrays))
