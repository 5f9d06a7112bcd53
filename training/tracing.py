"""Runs declick itself on a simulated record, to get what one of its networks would examine there."""

import os
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np

from audio import Array
from job import PROJECT


class Traced(NamedTuple):
    """Each array has a row for each case."""

    channel: Array
    start: Array
    parts: list[Array]

    def take(self, rows: Array) -> "Traced":
        return Traced(self.channel[rows], self.start[rows], [part[rows] for part in self.parts])

    def within(self, first: int, last: int) -> "Traced":
        return self.take((self.start >= first) & (self.start <= last))


class Tracer:
    """It is built with the weights that are in the project now."""

    def __init__(self, work: Path) -> None:
        options = ["--release", "-p", "stagehand-core", "--features", "training", "--example", "declick_cases"]
        subprocess.run(["cargo", "build", "-q", *options, "--target-dir", work / "cargo"], cwd=PROJECT, check=True)
        self.program = work / "cargo/release/examples/declick_cases"

    def run(self, network: str, stereo: Array, rate: int, widths: list[int]) -> Traced:
        """`widths` are those of the parts that the filter passes to `trace::write`."""
        environment = {**os.environ, "STAGEHAND_TRACED": network}
        audio = stereo.astype("<f4").tobytes()
        output = subprocess.check_output([self.program, str(rate)], input=audio, env=environment)
        cases = np.frombuffer(output, "<f4").reshape(-1, 2 + sum(widths))
        channel, start = cases[:, :2].T.astype(int)
        return Traced(channel, start, np.split(cases[:, 2:], np.cumsum(widths[:-1]), axis=1))
