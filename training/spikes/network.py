"""From a knot's features to the spike at it. Twin of crates/core/src/filters/declick/spikes/network.rs."""

from torch import Tensor, nn

FEATURES, FIRST_WIDTH, SECOND_WIDTH = 232, 128, 64
LOWER_EDGES_HZ = (2500, 5000, 9000)
BANDS = len(LOWER_EDGES_HZ)
NEGLIGIBLE_SHARE = 0.05


class SpikeNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.first = nn.Linear(FEATURES, FIRST_WIDTH)
        self.second = nn.Linear(FIRST_WIDTH, SECOND_WIDTH)
        self.last = nn.Linear(SECOND_WIDTH, BANDS)

    def layers(self) -> list[nn.Linear]:
        return [self.first, self.second, self.last]

    def forward(self, features: Tensor) -> Tensor:
        """The spike's share of each band's amplitude. The filter drops the smallest, which would stop the learning."""
        shares = self.last(self.second(self.first(features).relu()).relu()).sigmoid()
        return shares if self.training else (shares - NEGLIGIBLE_SHARE).relu() / (1 - NEGLIGIBLE_SHARE)
