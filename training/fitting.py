"""The optimisation loop that all the networks share."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import ParamSpec, TypeVar

import torch
from torch import Tensor, nn

from muon import Muon

REPORT_EVERY = 200
CPU = torch.device("cpu")
# Only the mask networks are large enough to gain from a GPU. Their scenes and losses stay on the CPU.
FASTEST = torch.device("cuda") if torch.cuda.is_available() else CPU
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def fast_precision(wanted: bool) -> torch.dtype:
    """bfloat16 where the processor does the work and has instructions for it; elsewhere it is no faster."""
    return torch.bfloat16 if wanted and FASTEST == CPU and torch.cpu._is_avx512_bf16_supported() else torch.float32


@contextmanager
def fast_math(wanted: bool) -> Iterator[torch.dtype]:
    precision = fast_precision(wanted)
    with torch.autocast("cpu", torch.bfloat16, enabled=precision == torch.bfloat16):
        yield precision


def fused(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compiles many passes over large tensors into few."""
    return torch.compile(function, dynamic=False)


def fit(
    model: nn.Module,
    next_loss: Callable[[], Tensor],
    steps: int,
    checkpoint: Path,
    rate: float = 2e-3,
    device: torch.device = CPU,
) -> None:
    """Trains up to `steps` on `device`, going on from `checkpoint` if it exists. The model ends on the CPU."""
    model.to(device)
    for_matrices = Muon([p for p in model.parameters() if p.ndim == 2], fast_precision(True))
    for_others = torch.optim.Adam([p for p in model.parameters() if p.ndim != 2])
    first = 0
    if checkpoint.exists():
        first, state = torch.load(checkpoint, device)
        model.load_state_dict(state)
    total, began = 0.0, time.monotonic()
    model.train()
    for step in range(first + 1, steps + 1):
        loss = next_loss()
        model.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        rate_now = rate * min(1, (step - first) / 50, 0.02 + 1.5 * (1 - step / steps))
        for_matrices.step(rate_now)
        for_others.param_groups[0]["lr"] = rate_now
        for_others.step()
        total += loss.item()
        if step % REPORT_EVERY == 0 or step == steps:
            print(f"{checkpoint.stem} {step}/{steps} loss {total / REPORT_EVERY:.4f} {time.monotonic() - began:.0f} s")
            torch.save((step, model.state_dict()), checkpoint.with_suffix(".partial"))
            checkpoint.with_suffix(".partial").replace(checkpoint)
            total = 0.0
    model.to(CPU).eval()
