"""From a frame's features to the pop in it. Twin of crates/core/src/filters/declick/pops/network.rs."""

from torch import Tensor, nn

FEATURES, FIRST_WIDTH, SECOND_WIDTH = 472, 128, 96
EMPHASIS = 0.9
# As in the filter: each band's upper edge.
TOPS_HZ = (520, 1200, 1900, 2600, 3300, 4300, 5300, 6700, 8100, 9800, 11_900, 14_000, 16_000, 18_000, 20_000, 24_000)
BANDS = len(TOPS_HZ)


class PopNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.first = nn.Linear(FEATURES, FIRST_WIDTH)
        self.second = nn.Linear(FIRST_WIDTH, SECOND_WIDTH)
        self.last = nn.Linear(SECOND_WIDTH, 2 + BANDS)

    def layers(self) -> list[nn.Linear]:
        return [self.first, self.second, self.last]

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The log-odds of a pop, those of a worn record, and the pop's share of each band's amplitude."""
        outputs = self.last(self.second(self.first(features).relu()).relu())
        return outputs[:, 0], outputs[:, 1], outputs[:, 2:].sigmoid()
