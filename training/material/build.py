"""Fills a folder with the training material that does not come from the user."""

import shutil
from pathlib import Path

import numpy as np

from audio import recordings

from . import instruments, packages, singing


def build(roots: list[Path], work: Path, seed: int) -> Path:
    """Returns the folder, which has the same layout as the user's."""
    out, cache = work / "material", work / "packages"
    if (out / "complete").exists():
        return out
    shutil.rmtree(out, ignore_errors=True)
    for kind in ("music", "speech", "effects", "sampled-instruments", "synthetic-singing"):
        (out / kind).mkdir(parents=True)
    rng = np.random.default_rng(seed)
    packages.link_music(cache, out / "music")
    packages.link_effects(cache, out / "effects")
    packages.join_dialogue(cache, out / "speech")
    instruments.write_all(
        soundfont=packages.unpacked(cache, packages.SOUNDFONT, "FluidR3_GM.sf2")[0],
        scores=[score for name in packages.SCORES for score in packages.unpacked(cache, name, "*.mid")],
        drums=[hit for pattern in ("*.flac", "*.wav") for hit in packages.unpacked(cache, packages.DRUMS, pattern)],
        out=out,
        rng=rng,
    )
    speakers = recordings(roots, "speech") + recordings([out], "speech")[::6]
    singing.write_all(speakers, out / "synthetic-singing", rng)
    (out / "complete").touch()
    return out
