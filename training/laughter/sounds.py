"""The short sounds of a comedy's action, recorded and synthetic; and the claps and whoops that are not among them."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import signal

from audio import Array, Random, at_speed, gain, load, log_uniform, panned, reverberant
from masking.bands import RATE

LONGEST = 5 * RATE // 2
SHORTEST = RATE // 3
# Of the everyday noises, by the start of their names: those that are events, and not people.
EVENTS = ("esc", "fowl", "birds-gulls", "remvze-ambulance", "remvze-fireworks", "traffic-car-pass")


def staged(x: Array, rng: Random) -> Array:
    """On the set: perhaps to one side or in a room, and starting anywhere in a frame."""
    lead = int(rng.integers(600))
    x = np.pad(x[:LONGEST], ((lead, max(0, SHORTEST - len(x))), (0, 0))).astype(np.float32)
    if rng.random() < 0.15:
        x = panned(x, rng.uniform(-0.8, 0.8))
    if rng.random() < 0.35:
        x = reverberant(x, RATE, rng, log_uniform(rng, 0.15, 0.9), rng.uniform(-22, -3))
    return x


def onsets(x: Array, most: int) -> list[int]:
    """Where the sound first becomes loud, and then where it rises most."""
    step = RATE // 50
    power = np.add.reduceat(np.square(x[:, 0]), np.arange(0, len(x), step))
    first = int(np.argmax(power > power.max() / 300))
    peaks, found = signal.find_peaks(np.diff(np.sqrt(power)), height=0, distance=60)
    later = [int(peak) - 1 for peak in peaks[np.argsort(-found["peak_heights"])] if peak > first + 60]
    return [start * step for start in [first, *later][:most]]


def recorded_effects(paths: list[Path], rng: Random) -> Iterator[Array]:
    for path in paths:
        x = load(path, RATE, 1, 12)
        for start in onsets(x, 2):
            for speed in (1, log_uniform(rng, 0.6, 0.95), log_uniform(rng, 1.05, 1.6)):
                yield staged(at_speed(x[start : start + LONGEST], speed), rng)


def everyday_events(paths: list[Path], rng: Random) -> Iterator[Array]:
    for path in paths:
        if path.stem.startswith(EVENTS):
            x = load(path, RATE, 1, 100)
            for start in onsets(x, 14):
                yield staged(at_speed(x[start : start + LONGEST], log_uniform(rng, 0.75, 1.3)), rng)


def struck(rng: Random) -> Array:
    """Wood, metal or glass: a few modes that die away, and the noise of the contact."""
    times = np.arange(LONGEST // 2) / RATE
    lowest = log_uniform(rng, 50, 3000)
    ring = log_uniform(rng, 0.008, 0.6)
    x = rng.standard_normal(len(times)) * np.exp(-times / log_uniform(rng, 0.001, 0.03)) * gain(rng.uniform(-20, 6))
    for ratio in [1, *rng.uniform(1, 9, rng.integers(0, 14))]:
        if lowest * ratio < RATE / 2:
            decay = np.exp(-times * ratio ** rng.uniform(0, 1) / ring)
            x += np.sin(2 * np.pi * lowest * ratio * times) * decay * gain(rng.normal(-ratio, 5))
    return x


def crash(rng: Random) -> Array:
    """A slam, a splash or a blast: coloured noise that starts at once, and whose treble dies first."""
    times = np.arange(LONGEST // 2) / RATE
    noise = rng.standard_normal(len(times))
    low_pass = signal.butter(rng.integers(1, 3), log_uniform(rng, 80, 5000), fs=RATE, output="sos")
    dull = signal.sosfilt(low_pass, noise)
    decay = np.exp(-times / log_uniform(rng, 0.015, 0.35))
    return dull * decay + (noise - dull) * decay**2 * gain(rng.uniform(-40, 0))


def clatter(rng: Random) -> Array:
    """Knocks, steps or falling pieces."""
    x = np.zeros(2 * LONGEST)
    make = struck if rng.random() < 0.65 else crash
    hit = make(rng)
    is_varied = rng.random() < 0.5
    gap = log_uniform(rng, 0.02, 0.35)
    at = 0
    for number in range(rng.integers(2, 9)):
        x[at : at + len(hit)] += hit * gain(rng.normal(-number * is_varied, 3))
        at = min(LONGEST, at + int(RATE * gap * rng.uniform(0.7, 1.4)))
        hit = make(rng) if is_varied else hit
    return np.trim_zeros(x, "b")


def ringing(rng: Random) -> Array:
    """A phone, a doorbell, an alarm or a horn: held, warbling, gliding or stepping tones, perhaps in pulses."""
    times = np.arange(int(RATE * rng.uniform(0.3, 2.4))) / RATE
    steps = (times * log_uniform(rng, 2, 30)).astype(int)
    tune = rng.integers(-7, 8, rng.choice([1, 1, 2, 2, 4, 8])) / 12
    glide = (
        (rng.random() < 0.2) * rng.uniform(0, 0.7) * np.sin(2 * np.pi * (rng.uniform(0.2, 4) * times + rng.random()))
    )
    hertz = log_uniform(rng, 200, 3500) * 2 ** (tune[steps % len(tune)] + glide)
    darkness = rng.uniform(0.3, 3)
    x = np.zeros(len(times))
    for ratio in [1, *rng.uniform(1.02, 1.7, rng.choice([0, 0, 1, 2]))]:
        phase = 2 * np.pi * np.cumsum(hertz * ratio) / RATE
        for harmonic in range(1, rng.choice([1, 1, 3, 10]) + 1):
            x += np.sin(harmonic * phase) * (harmonic * hertz * ratio < RATE / 2) / harmonic**darkness
    if rng.random() < 0.6:
        turn = times * log_uniform(rng, 1.5, 25) % 1
        envelope = turn < rng.uniform(0.4, 0.8) if rng.random() < 0.5 else np.exp(-turn * rng.uniform(1, 5))
        x *= signal.oaconvolve(envelope.astype(float), np.ones(48) / 48, "same")
    return x


def synthetic_effects(rng: Random) -> Iterator[Array]:
    for make in [struck, crash, clatter, ringing, ringing] * 400:
        yield staged(make(rng)[:, None], rng)


def whoop(rng: Random) -> Array:
    """A high vowel that swoops up and sinks, and may break into the pulses of a laugh."""
    times = np.arange(int(RATE * log_uniform(rng, 0.3, 1.4))) / RATE
    progress = times / times[-1]
    arch = np.sin(np.pi * progress ** rng.uniform(0.3, 0.9))
    tremor = np.interp(progress, np.linspace(0, 1, 25), rng.normal(0, rng.uniform(0.005, 0.04), 25))
    hertz = log_uniform(rng, 380, 1200) * 2 ** (rng.uniform(0.15, 0.8) * (arch - 1) + tremor)
    phase = 2 * np.pi * np.cumsum(hertz) / RATE
    darkness = rng.uniform(1, 2.6)
    throat = sum(np.sin(k * phase) / k**darkness for k in range(1, int(7000 / hertz.max())))
    throat += rng.standard_normal(len(times)) * gain(rng.uniform(-35, -15))
    formants = (rng.uniform(400, 1000), rng.uniform(900, 1900), rng.uniform(2500, 3400))
    x = sum(signal.lfilter(*signal.iirpeak(formant, rng.uniform(3, 7), fs=RATE), throat) for formant in formants)
    pulses = rng.choice([0, rng.uniform(0.3, 1)]) * np.sin(np.pi * rng.uniform(4, 7) * times) ** 2
    return x * np.sqrt(arch.clip(0)) * (1 - pulses)


def whoops(rng: Random) -> Iterator[Array]:
    for _ in range(500):
        placed = panned(whoop(rng)[:, None].astype(np.float32), rng.uniform(-0.8, 0.8))
        yield reverberant(placed, RATE, rng, rng.uniform(0.4, 1.4), rng.uniform(-8, 6))


def clappers(rng: Random) -> Iterator[Array]:
    """One person in the hall who claps a few times."""
    times = np.arange(RATE // 20) / RATE
    for _ in range(150):
        x = np.zeros(4 * RATE)
        pitch = log_uniform(rng, 700, 2600)
        gap = rng.uniform(0.17, 0.36)
        for number in range(rng.integers(2, 10)):
            hands = signal.iirpeak(pitch * rng.uniform(0.9, 1.1), rng.uniform(1.5, 4), fs=RATE)
            burst = rng.standard_normal(len(times)) * np.exp(-times / rng.uniform(0.002, 0.005))
            at = int(RATE * gap * (number + rng.uniform(0, 0.1)))
            x[at : at + len(times)] += signal.lfilter(*hands, burst) * gain(rng.normal(0, 2))
        placed = panned(np.trim_zeros(x, "b")[:, None].astype(np.float32), rng.uniform(-1, 1))
        yield reverberant(placed, RATE, rng, rng.uniform(0.5, 1.5), rng.uniform(-5, 6))


def applause(rng: Random) -> Iterator[Array]:
    """From a small, near audience whose claps stand out, to a hall."""
    times = np.arange(RATE // 10) / RATE
    for _ in range(120):
        x = np.zeros((4 * RATE, 2), np.float32)
        brightness = gain(rng.uniform(-25, 3))
        spread_db = rng.uniform(3, 12)
        for _ in range(int(log_uniform(rng, 6, 45))):
            hands = signal.iirpeak(log_uniform(rng, 700, 2800), rng.uniform(1.5, 4), fs=RATE)
            burst = rng.standard_normal(len(times)) * np.exp(-times / rng.uniform(0.0015, 0.005))
            clap = panned((signal.lfilter(*hands, burst) + brightness * burst)[:, None], rng.uniform(-1, 1))
            for at in rng.integers(len(x) - len(clap), size=16):
                x[at : at + len(clap)] += clap * gain(min(spread_db, rng.normal(0, spread_db)))
        yield reverberant(x, RATE, rng, rng.uniform(0.3, 1.5), rng.uniform(-10, 6))[: len(x)]
