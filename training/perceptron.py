"""A multilayer perceptron. Its twin is crates/core/src/neural/perceptron.rs."""

import itertools

from torch import Tensor, nn


class Perceptron(nn.Module):
    """Linear layers, with a rectifier after each but the last."""

    def __init__(self, *widths: int) -> None:
        super().__init__()
        self.layers = nn.ModuleList(nn.Linear(inputs, outputs) for inputs, outputs in itertools.pairwise(widths))

    def hidden(self, x: Tensor) -> Tensor:
        for layer in self.layers[:-1]:
            x = layer(x).relu()
        return x

    def outputs(self, x: Tensor) -> Tensor:
        return self.layers[-1](self.hidden(x))
