"""laughremove: what is still heard of an audience? Bursts inside a laugh, and the other speakers while somebody talks.

A laugh has a burst if any 50 ms of it come out 8 dB above the room. The 5.1 scenes have talk in the centre, and the
audience all round. In the real 5.1 shows, the figure is the median cut of loud surrounds while talk comes through.
"""

from pathlib import Path

import numpy as np

from audio import Audio, Figures, Processor, at_level, db, files, load, power, source_gains, window_power
from laughs import RATE, rooms, scene, trimmed

WINDOW = RATE // 20
BURST_DB = 8
CENTRE, SURROUNDS, AROUND = 2, [4, 5], [0, 1, 4, 5]
Random = np.random.Generator


def bursts(corpus: Path, process: Processor, rng: Random) -> Figures:
    lines = [at_level(trimmed(load(path, RATE, 1, 3)), -26) for path in files(corpus / "speech")]
    laughs = [trimmed(load(path, RATE, channels, 4)) for channels in (2, 1) for path in files(corpus / "crowd")]
    parts: list[Audio] = []
    for laugh in laughs:
        line = np.pad(lines[rng.integers(len(lines))], ((RATE, RATE // 5), (0, 0)))
        parts += [part * np.ones(2) for part in (line, at_level(laugh, rng.uniform(-32, -26)))]
    joins = np.cumsum([len(part) for part in parts])
    room = rooms(joins[-1], rng)
    heard, quiet = (np.split(x, joins)[1::2] for x in (process(np.concatenate(parts) + room, RATE), room))
    excesses = [db(window_power(y, WINDOW).max() / power(tone)) for y, tone in zip(heard, quiet, strict=True)]
    return {"laughs_with_burst_pct": float(100 * np.mean(np.array(excesses) > BURST_DB))}


def under_words(corpus: Path, process: Processor, rng: Random) -> Figures:
    talk, laughter = scene(corpus, rng, mono=False)
    audience = np.zeros((len(talk), 6))
    audience[:, :2], audience[:, SURROUNDS] = laughter, 0.7 * np.roll(laughter[:, ::-1], RATE // 50, axis=0)
    audience[:, CENTRE] = 0.5 * np.roll(laughter.mean(axis=1), RATE // 100)
    both = np.flatnonzero(
        np.repeat((window_power(talk, WINDOW) > 1e-5) & (window_power(laughter, WINDOW) > 1e-5), WINDOW)
    )
    figures = {}
    for name, speaker in (("surround", SURROUNDS[0]), ("centre", CENTRE)):
        x = audience + at_level(rng.standard_normal(audience.shape), -70)
        x[:, speaker] += talk[:, 0]
        y = process(x, RATE)[both]
        figures[f"{name}_words_db"] = source_gains(y[:, speaker], talk[both, 0], audience[both, speaker])[0]
    return figures | {"around_cut_db": db(power(audience[both][:, AROUND]) / power(y[:, AROUND]))}


def real_surround_cut(corpus: Path, process: Processor) -> float:
    cuts = []
    for path in files(corpus / "surround-shows"):
        x = load(path, RATE, 6)
        before, after = (
            [window_power(z[:, group], WINDOW) for group in ([CENTRE], SURROUNDS)] for z in (x, process(x, RATE))
        )
        cuts += list((before[1] / after[1])[(before[1] > 10**-5.5) & (after[0] > before[0] / 2)])
    return db(float(np.median(cuts)))


def score(corpus: Path, process: Processor, seed: int) -> Figures:
    rng = np.random.default_rng(seed)
    figures = bursts(corpus, process, rng) | under_words(corpus, process, rng)
    return figures | {"real_surround_cut_db": real_surround_cut(corpus, process)}
