"""Runs each recipe for a few steps on generated audio, and checks the weights that it writes."""

import argparse
import shutil
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import safetensors.numpy
import soundfile
import torch

import generated
import lineage
from audio import Array, Random, held_out
from job import Job
from train import CORE, RECIPES

EFFORT, BLEND = 3e-4, 0.25
MODELS_OF = {"crackle": ["ticks", "thumps"]}


def material(rng: Random) -> dict[str, Array]:
    """A recording for each of the trainer's folders."""
    dialogue, audience = generated.show(rng)
    backing, singer = generated.song(rng)
    music, clicks = generated.record(rng)
    hiss = 0.002 * rng.standard_normal(clicks.shape)
    kinds = [
        (dialogue, ["speech", "quiet-shows"]),
        (audience, ["crowd", "solo-laughs", "applause", "boos"]),
        (dialogue + audience, ["unlabelled-shows"]),
        (singer, ["singing", "synthetic-singing"]),
        (backing, ["music", "instruments", "sampled-instruments", "effects", "other"]),
        (hiss, ["rooms"]),
        (hiss + clicks, ["vinyl-noise"]),
        (hiss + clicks + music, ["vinyl-transfers"]),
    ]
    return {kind: x for x, names in kinds for kind in names}


def write_recordings(folder: Path) -> None:
    """As many names are held out for validation as are not."""
    rng = np.random.default_rng(1)
    names = [Path(f"part-{number}.wav") for number in range(100)]
    for kind, x in material(rng).items():
        (folder / kind).mkdir(parents=True)
        # A scene of centercut's takes four sources.
        count = 4 if kind == "music" else 1
        for is_held_out in (False, True):
            for name in [name for name in names if held_out(name) == is_held_out][:count]:
                soundfile.write(folder / kind / name, x, generated.RATE)
    (folder / "stems").mkdir()
    for part, x in zip(("accompaniment", "vocals"), generated.song(rng), strict=True):
        soundfile.write(folder / f"stems/song-{part}.wav", x, generated.RATE)


def check(name: str, job: Job) -> None:
    """The plugin reads weights of the shipped shapes, and a fixture shows whether they give numbers."""
    new = job.model(name).read_bytes()
    shipped = (CORE / "models" / job.model(name).name).read_bytes()
    new_shapes, shipped_shapes = (
        {key: (tensor.dtype, tensor.shape) for key, tensor in safetensors.numpy.load(data).items()}
        for data in (new, shipped)
    )
    if new_shapes != shipped_shapes:
        raise SystemExit(f"{name}: the trainer's layers are not those of the shipped weights")
    if new == shipped:
        raise SystemExit(f"{name}: training has changed nothing")
    noted = tomllib.loads((job.output / "models/lineage.toml").read_text())[name]
    if noted["sha256"] != lineage.digest(job.model(name)) or noted["runs"][-1]["start"] != "the run before":
        raise SystemExit(f"{name}: the lineage does not go on from the shipped weights")
    if not np.isfinite(np.fromfile(job.fixture(name), "<f4")).all():
        raise SystemExit(f"{name}: the trained network gives no numbers")


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/test-training", description=__doc__)
    parser.add_argument("recipes", nargs="*", help=f"of {', '.join(RECIPES)}; by default, all")
    names = parser.parse_args().recipes or list(RECIPES)
    torch.manual_seed(1)
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        write_recordings(folder / "recordings")
        shutil.copytree(CORE / "models", folder / "models")
        for name in names:
            job = Job([folder / "recordings"], folder / name, folder, CORE / "models", 1, EFFORT, BLEND)
            job.work.mkdir()
            RECIPES[name](job)
            for model in MODELS_OF.get(name, [name]):
                check(model, job)
    print("Each recipe trains, and writes weights that fit.")


if __name__ == "__main__":
    main()
