"""What the laughter network does to scenes from recordings that it has not learnt from."""

import numpy as np
import torch
from torch import Tensor

from .features import LAYOUT
from .network import LaughterNetwork
from .objective import Batch, stacked
from .scenes import Stage

BATCHES, SIZE = 16, 12
THRESHOLDS = (-2, 0, 2, 3)


def frame_figures(model: LaughterNetwork, batch: Batch, low_latency: bool) -> Tensor:
    """Figures x clips x frames: the laughter's logit, and powers in units of the scene's mean."""
    mixture = batch.mixture()
    decided = mixture.shape[1] - LAYOUT.look_ahead
    clips, frames = torch.meshgrid(torch.arange(SIZE), torch.arange(decided), indexing="ij")
    masks, logits = model(mixture, 0 if low_latency else SIZE, clips, frames)
    masks = masks.unflatten(0, (SIZE, decided))
    scale = 1 / (mixture.sum(dim=(2, 3), keepdim=True).mean(dim=1, keepdim=True) + 1e-12)
    kept, audience = (part[:, :decided] * scale for part in (batch.kept, batch.audience))
    powers = [kept, audience, (1 - masks).square() * kept, masks.square() * audience, masks * kept]
    return torch.stack([logits[..., 0], *(power.sum(dim=(2, 3)) for power in powers)])


def db(ratio: Tensor) -> str:
    return f"{10 * ratio.log10():.2f} dB"


@torch.no_grad()
def report(model: LaughterNetwork, stage: Stage) -> str:
    """For each head: what the masks do while the audience laughs, and what each threshold would open on."""
    batches = [stacked([stage.scene() for _ in range(SIZE)]) for _ in range(BATCHES)]
    decided = stage.frames - LAYOUT.look_ahead
    labels = torch.cat([batch.labels for batch in batches])[:, :decided] > 0
    laughs = labels[..., 0]
    is_bare = laughs & ~labels[..., 2]
    emphasis = torch.cat([batch.emphasis for batch in batches])[:, :decided] * laughs
    lines = []
    for name, low_latency in (("normal", False), ("low latency", True)):
        figures = torch.cat([frame_figures(model, batch, low_latency) for batch in batches], dim=1)
        logits, kept, audience, harm, leak, staying = figures
        gain = db(audience[laughs].sum() / (harm + leak)[laughs].sum())
        cut = db(audience[is_bare].sum() / leak[is_bare].sum())
        effects = np.average(20 * (staying / (kept + 1e-12)).clamp_min(0.1).log10(), weights=emphasis + 1e-9)
        lines.append(f"{name}: SDR gain {gain}, laughter alone cut {cut}, effects {effects:.2f} dB")
        for threshold in THRESHOLDS:
            caught = (logits[laughs] > threshold).float().mean()
            wrong = (logits[~laughs.any(dim=1)] > threshold).float().mean()
            lines.append(f"  logit {threshold}: {caught:.1%} of laughter, {wrong:.2%} of scenes without")
    return "\n".join(lines)
