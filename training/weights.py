"""Writes and reads the safetensors files of crates/core/models, and the fixtures that the tests compare against.

crates/core/src/neural/weights.rs gives the tensors' names.
"""

import struct
from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias

import numpy as np
import safetensors.torch
import torch
from torch import Tensor, nn

from audio import Array

Layer: TypeAlias = nn.Linear | nn.LSTM


def named_layers(model: nn.Module) -> dict[str, Layer]:
    return {name: module for name, module in model.named_modules() if isinstance(module, Layer)}


def parameters(layer: Layer, kind: str) -> list[Tensor]:
    return [parameter for name, parameter in layer.named_parameters() if kind in name]


def joined(layer: Layer) -> Tensor:
    """An LSTM is stored as one matrix, over its input and then its last output."""
    return torch.cat(parameters(layer, "weight"), dim=1)


def assign(layer: Layer, matrix: Tensor) -> None:
    parts = parameters(layer, "weight")
    for part, values in zip(parts, matrix.split([part.shape[1] for part in parts], dim=1), strict=True):
        part.copy_(values)


@torch.no_grad()
def export(path: Path, model: nn.Module, quantised: Iterable[nn.Module] = ()) -> None:
    """The `quantised` layers get 8-bit weights. They are left holding those, so that fixtures show what was written."""
    tensors, quantised = {}, list(quantised)
    for name, layer in named_layers(model).items():
        matrix = joined(layer)
        if layer in quantised:
            scales = matrix.abs().amax(dim=1).clamp_min(1e-12) / 127
            matrix = torch.round(matrix / scales[:, None]).to(torch.int8)
            assign(layer, matrix * scales[:, None])
            tensors[f"{name}.scale"] = scales
        tensors |= {f"{name}.weight": matrix, f"{name}.bias": torch.stack(parameters(layer, "bias")).sum(0)}
    write(path, safetensors.torch.save(tensors))


@torch.no_grad()
def restore(path: Path, model: nn.Module) -> None:
    """Fills the model from a file that `export` wrote."""
    tensors = safetensors.torch.load_file(path)
    for name, layer in named_layers(model).items():
        matrix = tensors.get(f"{name}.weight")
        if matrix is None or matrix.shape != joined(layer).shape:
            raise SystemExit(f"{path} has no layer that fits {name}")
        assign(layer, matrix * tensors.get(f"{name}.scale", torch.ones(1))[:, None])
        biases = parameters(layer, "bias")
        for bias in biases:
            bias.copy_(tensors[f"{name}.bias"] / len(biases))


def floats(values: Array) -> bytes:
    return np.asarray(values, "<f4").tobytes()


def write_arrays(path: Path, *arrays: Array) -> None:
    """Each array is its length (u32), then its values (f32)."""
    write(path, b"".join(struct.pack("<I", array.size) + floats(array) for array in arrays))


def write(path: Path, contents: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(contents)
