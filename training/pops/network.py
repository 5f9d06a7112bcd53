"""From a frame's features to the pop in it. Twin of crates/core/src/filters/declick/pops/network.rs."""

from torch import Tensor

from perceptron import Perceptron

FEATURES = 472
EMPHASIS = 0.9
# As in the filter: each band's upper edge.
TOPS_HZ = (520, 1200, 1900, 2600, 3300, 4300, 5300, 6700, 8100, 9800, 11_900, 14_000, 16_000, 18_000, 20_000, 24_000)
BANDS = len(TOPS_HZ)


class PopNetwork(Perceptron):
    def __init__(self) -> None:
        super().__init__(FEATURES, 128, 96, 2 + BANDS)

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The log-odds of a pop, those of a worn record, and the pop's share of each band's amplitude."""
        outputs = self.outputs(features)
        return outputs[:, 0], outputs[:, 1], outputs[:, 2:].sigmoid()
