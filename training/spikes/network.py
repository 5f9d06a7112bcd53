"""From a knot's features to the spike at it. Twin of crates/core/src/filters/declick/spikes/network.rs."""

from torch import Tensor

from perceptron import Perceptron

FEATURES = 232
LOWER_EDGES_HZ = (2500, 5000, 9000)
BANDS = len(LOWER_EDGES_HZ)
NEGLIGIBLE_SHARE = 0.05


class SpikeNetwork(Perceptron):
    def __init__(self) -> None:
        super().__init__(FEATURES, 128, 64, BANDS)

    def forward(self, features: Tensor) -> Tensor:
        """The spike's share of each band's amplitude. The filter drops the smallest, which would stop the learning."""
        shares = self.outputs(features).sigmoid()
        return shares if self.training else (shares - NEGLIGIBLE_SHARE).relu() / (1 - NEGLIGIBLE_SHARE)
