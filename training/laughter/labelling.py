"""Model-labels real programmes so that the network can learn from them too."""

from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage

from audio import Array, at_speed, load
from masking.bands import RATE
from masking.bank import Bank

from .features import LAYOUT
from .network import LaughterNetwork
from .sources import Sources, packed_powers

PIECE, MARGIN = 384, 64
SURE, LIKELY = 0.6, 0.2
SPEEDS = (0.9, 1, 1.125)


def judge(teacher: LaughterNetwork, powers: Array) -> tuple[Array, Array]:
    """The mask and the two probabilities, from overlapping pieces about as long as those it learnt on."""
    masks, detections = [], []
    for start in range(0, len(powers), PIECE):
        first = max(0, start - MARGIN)
        mask, detection = teacher.run(powers[first : start + PIECE + MARGIN])
        masks.append(mask[start - first :][:PIECE, 0])
        detections.append(detection[start - first :][:PIECE, :2])
    return np.concatenate(masks), np.concatenate(detections)


def spans(flags: Array, at_least: int) -> list[slice]:
    return [span for (span,) in ndimage.find_objects(ndimage.label(flags)[0]) if span.stop - span.start >= at_least]


def laughing(probability: Array) -> Array:
    """A laugh that is certain anywhere lasts for as long as it is likely."""
    smooth = ndimage.uniform_filter1d(probability, 5)
    flags = np.zeros(len(smooth), bool)
    for span in spans(smooth > LIKELY, LAYOUT.frames_in(0.35)):
        flags[span] = smooth[span].max() > SURE
    return flags


def split(teacher: LaughterNetwork, paths: list[Path]) -> dict[str, list[Array]]:
    """Real laughter, real talk, and whole shows with what stays in the mid row and the laughter in the side row."""
    laughs, talk, shows = [], [], []
    for path in paths:
        audio = load(path, RATE, 1)
        mask, detections = judge(teacher, LAYOUT.powers(audio))
        flags = laughing(detections[:, 0])
        for speed in SPEEDS:
            powers = LAYOUT.powers(at_speed(audio, speed))
            source = np.minimum(np.round(np.arange(len(powers)) * speed).astype(int), len(flags) - 1)
            stays = mask[source] if speed == 1 else judge(teacher, powers)[0]
            laugh, power = flags[source], powers[:, 0]
            share = ndimage.uniform_filter1d((stays**2 * power).sum(axis=1) / (power.sum(axis=1) + 1e-20), 5)
            alone = laugh & (share < 0.2)
            laughs += [packed_powers(powers[span]) for span in spans(alone, LAYOUT.frames_in(0.7))]
            doubt = ndimage.maximum_filter1d(detections[source].max(axis=1), 9)
            talk += [
                packed_powers(powers[span]) for span in spans(doubt < 0.1, LAYOUT.frames_in(1.5)) if power[span].any()
            ]
            stays = np.where(laugh[:, None], np.where(alone[:, None], stays**2, stays), 1)
            shows.append(packed_powers(np.stack([stays * power, (1 - stays) * power], axis=1)))
    minutes = [sum(map(len, clips)) / LAYOUT.frames_in(60) / len(SPEEDS) for clips in (laughs, talk)]
    print("model-labelled {:.1f} minutes of laughter alone and {:.1f} of talk".format(*minutes))
    return {"laughter": laughs, "talk": talk, "shows": shows}


def label(teacher: LaughterNetwork, bank: Bank, sources: Sources) -> None:
    parts = cache(lambda: split(teacher, bank.files("unlabelled-shows")))
    sources.real_laughter = bank.cached("labelled-laughter", lambda _: parts()["laughter"])
    sources.real_talk = bank.cached("labelled-talk", lambda _: parts()["talk"])
    sources.real_shows = bank.cached("labelled-shows", lambda _: parts()["shows"])
