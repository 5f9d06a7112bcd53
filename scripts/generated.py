"""Audio for the demo, the tests and the manual's pictures. Usage: generated.py FOLDER

Audio is frames x channels. Each scene is a pair: what should stay, and what an element should take out.
"""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy import signal
from scipy.io import wavfile

Array = np.ndarray
Random = np.random.Generator
RATE = 48_000
LINES = [
    ("en-gb", "I told my doctor that I broke my arm in two places."),
    ("en-us+f3", "And what did she say to that?"),
    ("en-gb", "She told me to stop going to those places."),
]


def times(seconds: float) -> Array:
    return np.arange(round(seconds * RATE)) / RATE


def at_level(x: Array, dbfs: float) -> Array:
    return x * 10 ** (dbfs / 20) / np.sqrt(np.mean(x**2))


def panned(x: Array, position: float) -> Array:
    angle = (position + 1) * np.pi / 4
    return np.outer(x, [np.cos(angle), np.sin(angle)])


def add(track: Array, x: Array, seconds: float) -> None:
    part = track[round(seconds * RATE) :][: len(x)]
    part += x[: len(part)]


def in_room(x: Array, seconds: float, wet: float, rng: Random) -> Array:
    room = rng.standard_normal((len(times(seconds)), 2)) * np.geomspace(1, 1e-3, len(times(seconds)))[:, None]
    room *= wet / np.linalg.norm(room, axis=0)
    room[0] = 1
    return signal.fftconvolve(x, room, axes=0)[: len(x)]


def spoken(voice: str, text: str) -> Array:
    done = subprocess.run(["espeak-ng", "-v", voice, "-s", "160", "--stdout", text], capture_output=True, check=True)
    # The header of a stream has no true size.
    rate, x = int.from_bytes(done.stdout[24:28], "little"), np.frombuffer(done.stdout[44:], "<i2")
    return at_level(signal.resample_poly(np.trim_zeros(x).astype(float), RATE, rate), -22)


def vowel(pitch: Array, breath: float, rng: Random) -> Array:
    """A buzz and breath, through the resonances of an "ah"."""
    drive = np.diff(np.floor(np.cumsum(pitch) / RATE), prepend=0) + breath * 0.1 * rng.standard_normal(len(pitch))
    size = rng.uniform(0.8, 1.25)
    resonances = [(signal.iirpeak(hertz * size, 8, RATE), gain) for hertz, gain in ((720, 1), (1250, 0.6), (2700, 0.2))]
    return np.sum([gain * signal.lfilter(*taps, drive) for taps, gain in resonances], axis=0)


def laughter(seconds: float, rng: Random) -> Array:
    t = times(seconds)
    crowd = np.zeros((len(t), 2))
    for _ in range(30):
        syllable = np.maximum(0, t - rng.uniform(0, 0.25)) * rng.uniform(4, 6) % 1
        pitch = rng.uniform(140, 520) * (1.25 - 0.3 * syllable - 0.2 * t / seconds)
        loudness = np.sin(np.pi * syllable) ** 2 * (1 - t / seconds)
        crowd += panned(vowel(pitch, 1, rng) * loudness, rng.uniform(-1, 1))
    return at_level(in_room(crowd, 0.7, 1, rng), -25)


def show(rng: Random) -> tuple[Array, Array]:
    """In a room. Each line after the first starts before the laugh has ended."""
    dialogue, audience = np.zeros((2, 16 * RATE, 2))
    now = 0.4
    for voice, text in LINES:
        line = spoken(voice, text)
        add(dialogue, panned(line, 0), now)
        now += len(line) / RATE
        add(audience, laughter(2.6, rng), now)
        now += 1.9
    rumble = signal.lfilter([1], [1, -0.9], rng.standard_normal(dialogue.shape), axis=0)
    return dialogue + at_level(rumble, -56), audience


def hertz_of(note: float) -> float:
    return float(440 * 2 ** ((note - 69) / 12))


def plucked(note: float, seconds: float, rng: Random) -> Array:
    t = times(seconds)
    partials = [
        np.sin(2 * np.pi * (k * hertz_of(note) * t + rng.random())) * np.exp(-t * (2 + k)) / k for k in range(1, 14)
    ]
    return np.sum(partials, axis=0) * np.minimum(1, np.minimum(t / 0.004, t[::-1] / 0.03))


def band(rng: Random) -> Array:
    """Chords on the left, an arpeggio on the right, and bass and drums in the middle."""
    mix, t = np.zeros((8 * RATE, 2)), times(0.25)
    for beat in range(16):
        root, third = [(48, 4), (45, 3), (41, 4), (43, 4)][beat // 4]
        for half, step in enumerate([(0, third), (7, 12)][beat % 2]):
            add(mix, panned(0.5 * plucked(root + 24 + step, 0.5, rng), 0.9), beat / 2 + half / 4)
        for step in (0, third, 7):
            add(mix, panned(0.3 * plucked(root + 12 + step, 0.5, rng), -0.9), beat / 2)
        add(mix, panned(0.7 * plucked(root - 12, 0.5, rng), 0), beat / 2)
        kick = np.sin(2 * np.pi * (50 * t + 2 * (1 - np.exp(-40 * t))))
        add(mix, panned((0.4 * rng.standard_normal(len(t)) if beat % 2 else kick) * np.exp(-25 * t), 0), beat / 2)
    return at_level(mix, -23)


def song(rng: Random) -> tuple[Array, Array]:
    t = times(8)
    tune = np.array([64, 67, 67, 64, 64, 60, 57, 60, 65, 69, 65, 60, 62, 67, 62, 62], float)[(2 * t).astype(int)]
    tune = signal.filtfilt([0.001], [1, -0.999], tune) + 0.4 * np.sin(2 * np.pi * 5.5 * t)
    voice = vowel(440 * 2 ** ((tune - 69) / 12), 0.05, rng) * np.clip(3 * np.abs(np.sin(np.pi * t / 2)) - 0.3, 0, 1)
    return band(rng), at_level(in_room(panned(voice, 0), 1, 0.1, rng), -24)


def record(rng: Random) -> tuple[Array, Array]:
    music = band(rng) + 3e-4 * rng.standard_normal((8 * RATE, 2))
    clicks = np.zeros_like(music)
    for seconds in rng.uniform(0, 8, 70):
        length = rng.integers(2, 60)
        burst = rng.standard_normal(length) * np.geomspace(1, 0.05, length)
        add(clicks, panned(burst * rng.uniform(0.05, 0.3), rng.uniform(-0.8, 0.8)), seconds)
    return music, clicks


def tape(rng: Random) -> tuple[Array, Array]:
    """It has a lead-in, hiss, and hum."""
    music = np.pad(band(rng), ((3 * RATE // 2, 0), (0, 0)))
    t = np.arange(len(music))[:, None] / RATE
    hum = np.sum([np.sin(2 * np.pi * 50 * k * t) / k for k in range(1, 9)], axis=0)
    return music, at_level(rng.standard_normal(music.shape), -42) + at_level(hum, -44)


def scenes() -> dict[str, tuple[Array, Array]]:
    rng = np.random.default_rng(1)
    made = {"laughremove": show(rng), "vocalcancel": song(rng), "declick": record(rng), "dehiss": tape(rng)}
    speech = spoken(*LINES[0])[:, None]
    dialogue, _ = made["laughremove"]
    made["dialoguelevel"] = (
        dialogue * np.geomspace(0.1, 1.5, len(dialogue))[:, None],
        np.resize(0.1 * band(rng), dialogue.shape),
    )
    return {**made, "centercut": made["vocalcancel"], "surroundpan": (speech, np.zeros_like(speech))}


def write(path: Path, x: Array) -> None:
    content = io.BytesIO()
    wavfile.write(content, RATE, np.round(x.clip(-1, 1) * 32767).astype(np.int16))
    with path.open("xb") as file:
        file.write(content.getvalue())


if __name__ == "__main__":
    for element, parts in scenes().items():
        write(Path(sys.argv[1]) / f"{element}-before.wav", parts[0] + parts[1])
