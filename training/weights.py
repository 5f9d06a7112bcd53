"""The weight files that crates/core/src/neural/weights.rs reads, and the fixtures that its tests compare against.

Numbers are little-endian. A file starts with `MAGIC`, the format and the number of layers (u32), and each layer's
bits, outputs and inputs (u32). Each layer then has a bias for each output (f32), and its weights by output: either
floats (f32), or a scale for each output (f32) and then bytes (i8).
"""

import struct
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import torch
from torch import Tensor, nn

from audio import Array

MAGIC, FORMAT = b"STGHWGHT", 1
Layer: TypeAlias = nn.Linear | nn.LSTM


def parameters(layer: Layer, kind: str) -> list[Tensor]:
    return [parameter for name, parameter in layer.named_parameters() if kind in name]


def joined(layer: Layer) -> Tensor:
    """An LSTM is stored as one matrix, over its input and then its last output."""
    return torch.cat(parameters(layer, "weight"), dim=1)


def assign(layer: Layer, matrix: Tensor) -> None:
    parts = parameters(layer, "weight")
    for part, values in zip(parts, matrix.split([part.shape[1] for part in parts], dim=1), strict=True):
        part.copy_(values)


def in_order(layers: Sequence[Layer], in_floats: Sequence[Layer]) -> list[Layer]:
    """Floats that `layers` gives no place go last."""
    return [*layers, *(layer for layer in in_floats if layer not in layers)]


def header(layers: Sequence[Layer], in_floats: Sequence[Layer]) -> bytes:
    shapes = [(32 if layer in in_floats else 8, *joined(layer).shape) for layer in in_order(layers, in_floats)]
    return MAGIC + np.array([FORMAT, len(shapes), *np.ravel(shapes)], "<u4").tobytes()


@torch.no_grad()
def export(path: Path, layers: Sequence[Layer], in_floats: Sequence[Layer] = ()) -> None:
    """The layers are left holding the rounded weights, so that fixtures show what was written."""
    chunks = [header(layers, in_floats)]
    for layer in in_order(layers, in_floats):
        matrix = joined(layer)
        chunks.append(floats(torch.stack(parameters(layer, "bias")).sum(0).numpy()))
        if layer in in_floats:
            chunks.append(floats(matrix.numpy()))
            continue
        scales = matrix.abs().amax(dim=1, keepdim=True).clamp_min(1e-12) / 127
        whole = torch.round(matrix / scales)
        assign(layer, whole * scales)
        chunks += [floats(scales.numpy()), whole.to(torch.int8).numpy().tobytes()]
    write(path, b"".join(chunks))


@torch.no_grad()
def restore(path: Path, layers: Sequence[Layer], in_floats: Sequence[Layer] = ()) -> None:
    """Fills the layers from a file that `export` wrote."""
    with path.open("rb") as file:

        def take(kind: str, rows: int, columns: int = 1) -> Tensor:
            values = np.frombuffer(file.read(np.dtype(kind).itemsize * rows * columns), kind)
            return torch.from_numpy(values.astype(np.float32)).view(rows, columns)

        expected = header(layers, in_floats)
        if file.read(len(expected)) != expected:
            raise SystemExit(f"{path} does not fit this network")
        for layer in in_order(layers, in_floats):
            rows, columns = joined(layer).shape
            biases, total = parameters(layer, "bias"), take("<f4", rows)[:, 0]
            for bias in biases:
                bias.copy_(total / len(biases))
            is_float = layer in in_floats
            assign(layer, take("<f4", rows, columns) if is_float else take("<f4", rows) * take("i1", rows, columns))


def floats(values: Array) -> bytes:
    return np.asarray(values, "<f4").tobytes()


def write_arrays(path: Path, *arrays: Array) -> None:
    """Each array is its length (u32), then its values (f32)."""
    write(path, b"".join(struct.pack("<I", array.size) + floats(array) for array in arrays))


def write(path: Path, contents: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(contents)
