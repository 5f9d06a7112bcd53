"""dialoguelevel: can a film be watched at one volume, and does music keep still?

A film is scenes of ten seconds: talk from -42 to -20 dBFS over music, quiet pauses, and loud action. In each half
second of talk, from a scene's third second on, least squares give the gain of the speech and that of the music. A
blast is the loudest half second of action. A lurch is the largest step in a song's gain between half seconds.
"""

from pathlib import Path

import numpy as np

from audio import Audio, Figures, Processor, at_level, db, files, load, means, power, source_gains, window_power

RATE = 48_000
SCENE, SETTLING, WINDOW = 10 * RATE, 3 * RATE, RATE // 2
FILMS = 4
# The speech's level and the music's, in dBFS.
TALK = {0: (-28, -42), 1: (-42, -56), 3: (-40, -50), 5: (-20, -24), 6: (-34, -36), 8: (-30, -50)}
PAUSES, ACTION = {4: -56}, {2: -16, 7: -18}
Random = np.random.Generator


def strung(folder: Path, count: int, seconds: float, rng: Random) -> Audio:
    """Returns a scene of equally loud recordings, one after another."""
    paths = files(folder)
    parts = [at_level(load(paths[index], RATE, 1, seconds), -26) for index in rng.permutation(len(paths))[:count]]
    return np.resize(np.concatenate(parts), (SCENE, 1)) * np.ones(2)


def film(corpus: Path, rng: Random) -> Audio:
    """Returns the speech and the rest, each as scenes x frames x channels."""
    speech, rest = parts = np.zeros((2, len(TALK | PAUSES | ACTION), SCENE, 2))
    songs = files(corpus / "stems")
    for scene in range(len(speech)):
        music = np.resize(load(songs[rng.integers(len(songs))] / "accompaniment.flac", RATE, 2, 10), (SCENE, 2))
        if scene in TALK:
            speech[scene] = at_level(strung(corpus / "speech", 5, 4, rng), TALK[scene][0])
            rest[scene] = at_level(music, TALK[scene][1])
        elif scene in ACTION:
            rest[scene] = at_level(at_level(music, -26) + strung(corpus / "effects", 6, 2, rng), ACTION[scene])
        else:
            rest[scene] = at_level(music, PAUSES[scene])
    return parts.clip(-0.9, 0.9)


def watch(parts: Audio, process: Processor) -> Figures:
    speech, rest = parts
    y = process((speech + rest).reshape(-1, 2), RATE).reshape(speech.shape)
    levels, wobbles, lifts = [], [], []
    for scene, (speech_db, music_db) in TALK.items():
        windows = zip(*(part[scene, SETTLING:].reshape(-1, WINDOW, 2) for part in (y, speech, rest)), strict=True)
        gains = np.array([source_gains(*three) for three in windows if power(three[1]) > power(speech[scene]) / 4])
        levels.append(speech_db + np.median(gains[:, 0]))
        wobbles.append(np.std(gains[:, 0]))
        lifts += [np.median(gains[:, 0] - gains[:, 1])] * (speech_db - music_db < 6)
    usual = float(np.median(levels))
    return {
        "speech_dbfs": usual,
        "speech_range_db": float(np.ptp(levels)),
        "blast_over_speech_db": max(db(window_power(y[scene], WINDOW).max()) for scene in ACTION) - usual,
        "pause_under_speech_db": usual - max(db(power(y[scene, SETTLING:])) for scene in PAUSES),
        "lift_over_music_db": float(np.mean(lifts)),
        "wobble_db": float(np.mean(wobbles)),
        "peak_dbfs": db(np.abs(y).max() ** 2),
    }


def lurch(x: Audio, process: Processor) -> float:
    x = at_level(x, -24)
    gains = 10 * np.log10(window_power(process(x, RATE), WINDOW) / window_power(x, WINDOW))
    return float(np.abs(np.diff(gains[2:])).max())


def score(corpus: Path, process: Processor, seed: int) -> Figures:
    rng = np.random.default_rng(seed)
    figures = means([watch(film(corpus, rng), process) for _ in range(FILMS)])
    songs = [
        [load(song / f"{stem}.flac", RATE, 2, 20) for stem in ("accompaniment", "vocals")]
        for song in files(corpus / "stems")
    ]
    music = [lurch(backing, process) for backing, _ in songs]
    singing = [lurch(backing + vocals, process) for backing, vocals in songs]
    return figures | {
        "music_lurch_db": float(np.mean(music)),
        "song_lurch_db": float(np.mean(singing)),
        "worst_lurch_db": max(music + singing),
    }
