"""Rebuilds the weights in crates/core/models from folders of recordings. docs/models.md lists the folders."""

import argparse
from pathlib import Path

import torch

import center.recipe
import clicks.recipe
import crackle.recipe
import hiss.suppressor_recipe
import hiss.tracker_recipe
import laughter.recipe
import material.build
import pops.recipe
import spikes.recipe
import voice.recipe
import wear.recipe
from job import PROJECT, Job

RECIPES = {
    "laughter": laughter.recipe.train,
    "vocals": voice.recipe.VOCALS.train,
    "dialogue": voice.recipe.DIALOGUE.train,
    "dialogue-low-latency": voice.recipe.LOW_LATENCY_DIALOGUE.train,
    "clicks": clicks.recipe.train,
    "crackle": crackle.recipe.train,
    "pops": pops.recipe.train,
    "spikes": spikes.recipe.train,
    "wear": wear.recipe.train,
    "center": center.recipe.train,
    "noise": hiss.tracker_recipe.train,
    "hiss": hiss.suppressor_recipe.train,
}
CORE = PROJECT / "crates/core"


def main() -> None:
    parser = argparse.ArgumentParser(prog="training/rebuild", description=__doc__)
    parser.add_argument("recordings", type=Path, help="the folder that holds crowd/, speech/ and the rest")
    parser.add_argument("--only", choices=RECIPES, help="one model instead of all")
    parser.add_argument("--work", type=Path, default=PROJECT / "target/training", help="for material and checkpoints")
    parser.add_argument("--output", type=Path, default=CORE, help="where models/ and fixtures/ are written")
    parser.add_argument("--start", type=Path, help="a folder of weights to go on from, such as a release's")
    parser.add_argument("--blend", type=float, default=0, help="the share of those weights to average into the result")
    parser.add_argument("--effort", type=float, default=1, help="scales the number of training steps")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    if not (args.recordings / "speech").is_dir():
        parser.error(f"{args.recordings} has no speech/ folder; docs/models.md lists what it should hold")
    if not 0 <= args.blend < 1 or (args.blend and not args.start):
        parser.error("--blend needs --start, and a share below 1")
    torch.set_flush_denormal(True)
    roots = [args.recordings, material.build.build([args.recordings], args.work, args.seed)]
    for name in [args.only] if args.only else RECIPES:
        torch.manual_seed(args.seed)
        (args.work / name).mkdir(exist_ok=True)
        RECIPES[name](Job(roots, args.work / name, args.output, args.start, args.seed, args.effort, args.blend))


if __name__ == "__main__":
    main()
