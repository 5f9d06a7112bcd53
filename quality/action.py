"""laughremove: what becomes of the effects and the words inside a laugh, and is a reported pause free of them?"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import signal

from audio import Audio, Figures, Processor, at_level, files, load, power, sdr, source_gains, window_power
from laughs import RATE, rooms, scene, trimmed

# ESTOI's rate and frames, its third-octaves from 150 Hz in bins, and the frames that it compares at a time.
ESTOI_RATE, ESTOI_FRAME, ESTOI_BINS = 10_000, 256, 512
THIRD_OCTAVE_EDGES = np.round(150 * 2 ** ((np.arange(16) - 0.5) / 3) * ESTOI_BINS / ESTOI_RATE).astype(int)
ESTOI_STRETCH = 30
BURIED_LINES = 24
# Talk, an effect or laughter is there while a window of it is above -50 dBFS.
WINDOW, AUDIBLE = RATE // 50, 1e-5
PAUSE = re.compile(r"laughremove-pause, .*?stream-time=\(guint64\)(\d+).*?duration=\(guint64\)(\d+)")


class Slapstick(NamedTuple):
    dialogue: Audio
    laughter: Audio
    effects: Audio
    spans: list[slice]


def clips(folder: Path, channels: int, seconds: float, longer_than: float = 0) -> list[Audio]:
    found = [trimmed(load(path, RATE, channels, seconds)) for path in files(folder)]
    return [clip for clip in found if len(clip) > longer_than * RATE]


def slapstick(corpus: Path, rng: np.random.Generator) -> Slapstick:
    """For each effect: a line, and a laugh with the effect in it, 3 dB louder. Every other laugh is mono."""
    sounds = clips(corpus / "effects", 1, 1.5)
    lines = clips(corpus / "speech", 1, 3)
    laughs = clips(corpus / "crowd", 2, 5, longer_than=2.5)
    dialogue, laughter, effects = np.zeros((3, 9 * RATE * (len(sounds) + 1), 2))
    spans = []
    now = RATE
    for number, sound in enumerate(sounds):
        line = lines[rng.integers(len(lines))]
        laugh = laughs[rng.integers(len(laughs))]
        dialogue[now:][: len(line)] = at_level(line, -26)
        now += len(line)
        laughter[now:][: len(laugh)] = at_level(laugh.mean(axis=1, keepdims=True) if number % 2 else laugh, -28)
        start = now + int(RATE * rng.uniform(0.4, 1))
        spans.append(slice(start, start + len(sound)))
        effects[spans[-1]] = at_level(sound, -25)
        now += len(laugh) + RATE // 2
    return Slapstick(dialogue[:now], laughter[:now], effects[:now], spans)


def score_effects(corpus: Path, process: Processor, seed: int) -> Figures:
    """An effect is lost if it comes out 6 dB lower."""
    rng = np.random.default_rng(seed)
    dialogue, laughter, effects, spans = slapstick(corpus, rng)
    truth = dialogue + effects + rooms(len(dialogue), rng)
    y = process(truth + laughter, RATE)
    kept_db = np.array([source_gains(y[span], effects[span], laughter[span])[0] for span in spans])
    return {
        "effect_db": float(kept_db.clip(-20, 0).mean()),
        "effects_lost_pct": float(100 * np.mean(kept_db < -6)),
        "effect_sdr_db": float(np.mean([sdr(truth[span], y[span]) for span in spans])),
    }


def third_octaves(x: Audio) -> np.ndarray:
    """Bands x frames, as amplitudes."""
    slow = signal.resample_poly(x.mean(axis=1), ESTOI_RATE, RATE)
    below = np.cumsum(np.abs(signal.stft(slow, nperseg=ESTOI_FRAME, nfft=ESTOI_BINS)[2]) ** 2, axis=0)
    return np.sqrt(np.diff(below[THIRD_OCTAVE_EDGES - 1], axis=0))


def estoi(speech: Audio, heard: Audio) -> float:
    """Intelligibility after Jensen and Taal (2016), in percent."""
    clean = third_octaves(speech)
    loudness = np.linalg.norm(clean, axis=0)
    patterns = []
    for levels in (clean, third_octaves(heard)):
        pattern = np.lib.stride_tricks.sliding_window_view(levels[:, loudness > loudness.max() / 100], ESTOI_STRETCH, 1)
        for over_time_then_bands in (2, 0):
            pattern = pattern - pattern.mean(axis=over_time_then_bands, keepdims=True)
            pattern = pattern / (np.linalg.norm(pattern, axis=over_time_then_bands, keepdims=True) + 1e-12)
        patterns.append(pattern)
    return float(100 * (patterns[0] * patterns[1]).sum(axis=0).mean())


def score_words(corpus: Path, process: Processor, seed: int) -> Figures:
    """Lines of two seconds, each wholly inside a laugh that is 3 dB louder."""
    rng = np.random.default_rng(seed)
    lines = [line[: 2 * RATE] for line in clips(corpus / "speech", 1, 6)]
    laughs = clips(corpus / "crowd", 2, 5, longer_than=2.6)
    speech, laughter = np.zeros((2, BURIED_LINES, 6 * RATE, 2))
    buried = slice(RATE // 2, RATE // 2 + 2 * RATE)
    for spoken, laughed in zip(speech, laughter, strict=True):
        line = lines[rng.integers(len(lines))]
        laugh = laughs[rng.integers(len(laughs))]
        spoken[buried][: len(line)] = at_level(line, -26)
        laughed[: len(laugh)] = laugh * np.sqrt(10**-2.3 / power(laugh[buried]))

    def only_buried(x: Audio) -> Audio:
        return x.reshape(speech.shape)[:, buried].reshape(-1, 2)

    figures = {}
    truth = only_buried(speech)
    for name, audience in {"stereo": laughter, "mono": laughter.mean(axis=2, keepdims=True)}.items():
        x = (speech + audience).reshape(-1, 2)
        x += at_level(rng.standard_normal((len(x), 1)), -65)
        y = only_buried(process(x, RATE))
        figures[f"{name}_estoi_gain"] = estoi(truth, y) - estoi(truth, only_buried(x))
        figures[f"{name}_words_sdr_db"] = sdr(truth, y)
    return figures


def score_pauses(corpus: Path, process: Processor, seed: int) -> Figures:
    """How much of the pauses' time holds talk or an effect, and how much of the laughter alone they cover.

    The scenes are those of `laughs` and of `score_effects`. The processor must print the element's messages.
    """
    rng = np.random.default_rng(seed)
    talk, talk_laughter = scene(corpus, rng, mono=False)
    dialogue, laughter, effects, _ = slapstick(corpus, rng)
    action = np.concatenate([talk, dialogue + effects])
    laughter = np.concatenate([talk_laughter, laughter])
    process(action + laughter + rooms(len(action), rng), RATE)

    has_action = window_power(action, WINDOW) > AUDIBLE
    is_alone = (window_power(laughter, WINDOW) > AUDIBLE) & ~has_action
    is_pause = np.zeros_like(has_action)
    for nanoseconds in PAUSE.findall(process.printed):
        start, length = (round(int(time) * 1e-9 * RATE / WINDOW) for time in nanoseconds)
        is_pause[start : start + length] = True
    if not is_pause.any():
        raise SystemExit("no pause was reported")
    return {
        "action_in_pauses_pct": float(100 * has_action[is_pause].mean()),
        "laughter_covered_pct": float(100 * is_pause[is_alone].mean()),
    }
