"""Records of every kind: clean, bright with clicks, and old and worn. Each is what should stay, and what is heard."""

import io
from typing import NamedTuple

import numpy as np
import soundfile
from scipy import signal

from audio import Array, Random, at_speed, gain, log_uniform, rms
from clicks.damage import RATE, click
from crackle.cases import roughened
from crackle.surface import playback, surface

from .mistracking import mistracking
from .transfers import Transfer

LEVEL = 0.08


class Record(NamedTuple):
    clean: Array
    heard: Array
    rate: int
    is_damaged: bool
    # Damaged, and with little but noise in its treble.
    is_old: bool


def aged(music: Array, rng: Random) -> Array:
    """As a horn or an early cutter left it: little bass, resonances, and a top between 2.5 and 11 kHz."""
    band = [log_uniform(rng, 40, 300), log_uniform(rng, 2500, 11_000)]
    x = signal.sosfilt(signal.butter(int(rng.integers(2, 9)), band, "band", fs=RATE, output="sos"), music, axis=0)
    for _ in range(rng.integers(3)):
        resonance = signal.iirpeak(log_uniform(rng, 400, 3500), rng.uniform(1, 5), fs=RATE)
        x = x + signal.lfilter(*resonance, x, axis=0) * rng.uniform(0, 3)
    x = x[:, [0, 0]] / rms(x)
    if rng.random() < 0.3:  # a worn groove distorts
        x = x + rng.uniform(0, 0.1) * np.tanh(x) ** 2 - rng.uniform(0, 0.1) * np.tanh(x) ** 3
    return LEVEL * x


def burst(rng: Random) -> Array:
    """A scratch: several clicks within 25 ms, or a rough patch of up to 15 ms."""
    if rng.random() < 0.55:
        span = int(RATE * log_uniform(rng, 0.002, 0.025))
        x = np.zeros((span + 480, 2))
        for at in [0, *rng.integers(span, size=rng.integers(1, 10))]:
            shape = click(rng, rng.random() < 0.5)
            x[at : at + len(shape)] += shape * gain(rng.uniform(-14, 0))
    else:
        length = int(RATE * log_uniform(rng, 0.002, 0.015))
        grains = np.interp(np.arange(length), np.linspace(0, length, 12), rng.lognormal(0, rng.uniform(0.3, 1), 12))
        envelope = grains * np.geomspace(1, log_uniform(rng, 0.02, 1), length)
        rough = rng.standard_normal((length, 1)) * rng.normal(0, 1, 2) + rng.standard_normal((length, 2)) * rng.random()
        x = signal.lfilter([1], [1, -rng.uniform(0, 0.95)], rough * envelope[:, None], axis=0)
    return x / np.abs(x).max()


def bursts(frames: int, rng: Random) -> Array:
    x = np.zeros((frames + RATE // 10, 2))
    usual_db = rng.uniform(-14, 8)
    for at in rng.integers(frames, size=1 + int(frames / RATE * log_uniform(rng, 0.3, 8))):
        shape = burst(rng)
        x[at : at + len(shape)] += shape * LEVEL * gain(usual_db + rng.normal(0, 6))
    played = signal.sosfilt(playback(rng), x[:frames], axis=0)
    return played * rms(x) / rms(played)


def excerpt(transfer: Transfer, frames: int, speed: float, rng: Random) -> Transfer:
    """At another speed and tone. A short recording repeats."""
    places = (rng.integers(len(transfer.rest)) + np.arange(int(frames * speed * 1.03) + 100)) % len(transfer.rest)
    zeros, poles = [1, rng.uniform(-0.6, 0.4)], [1, rng.uniform(-0.7, 0.2)]
    parts = (signal.lfilter(zeros, poles, at_speed(part[places], speed), axis=0)[:frames] for part in transfer)
    return Transfer(*parts)


def wear(frames: int, is_old: bool, transfers: list[Transfer], rng: Random) -> tuple[Array, Array]:
    """The damage and the hiss."""
    damage, hiss = surface(frames, rng)
    if rng.random() < 0.3:
        real = excerpt(transfers[rng.integers(len(transfers))], frames, log_uniform(rng, 0.5, 1.4), rng).clicks
        damage = real * rms(damage) / rms(real)
    if rng.random() < (0.7 if is_old else 0.35):
        damage = damage + bursts(frames, rng)
    if is_old:
        damage = damage * gain(rng.uniform(-8, 6))
        hiss = hiss * LEVEL / rms(hiss) * gain(rng.uniform(-48, -12))
    return damage, hiss


def through_mp3(x: Array, rng: Random) -> Array:
    file = io.BytesIO()
    soundfile.write(file, x / 4, RATE, format="MP3", compression_level=rng.uniform(0.3, 0.8), bitrate_mode="CONSTANT")
    file.seek(0)
    coded = 4 * soundfile.read(file)[0]
    delay = np.argmax(signal.correlate(coded[: RATE + 3000, 0], x[:RATE, 0], "valid"))
    return np.pad(coded, ((0, 3000), (0, 0)))[delay : delay + len(x)]


def transferred(clean: Array, damage: Array, is_old: bool, rng: Random) -> Record:
    """Through a filter or a codec, and at some rate."""
    heard = clean + damage
    if rng.random() < 0.2:
        taps = signal.firwin(101, log_uniform(rng, 6000, 20_000), window=("kaiser", 9), fs=RATE)[:, None]
        clean, heard = (signal.oaconvolve(x, taps, "same", axes=0) for x in (clean, heard))
    if rng.random() < 0.35:
        heard = through_mp3(heard, rng)
    rate = int(rng.choice([RATE, 48_000, 96_000, 32_000, 22_050], p=[0.55, 0.3, 0.05, 0.05, 0.05]))
    if rate in (96_000, 32_000, 22_050):
        clean, heard = (at_speed(x, RATE / rate) for x in (clean, heard))
    level = gain(rng.uniform(-12, 6))
    return Record(clean * level, heard * level, rate, bool(damage.any()), is_old)


def record(music: Array, other_music: Array, transfers: list[Transfer], rng: Random) -> Record:
    kind = rng.choice(["clean", "bright", "old", "real"], p=[0.32, 0.31, 0.31, 0.06])
    if kind == "real":
        real = excerpt(transfers[rng.integers(len(transfers))], len(music), log_uniform(rng, 0.7, 1.3), rng)
        return transferred(real.rest, real.clicks, True, rng)
    music = roughened(music, rng) if rng.random() < 0.16 else music.copy()
    # What has been heard so far may be a lead-in groove, or another track.
    if rng.random() < 0.3:
        change = rng.integers(min(len(music), len(other_music)) * 2 // 3)
        music[:change] = other_music[:change] * rng.choice([0, 1])
        fade = np.minimum(1, np.abs(np.arange(len(music)) - change) / 400)
        music *= fade[:, None]
    is_old = kind == "old" or (kind == "clean" and rng.random() < 0.25)
    music = aged(music, rng) if is_old else music
    damage, hiss = wear(len(music), is_old, transfers, rng)
    if kind == "clean":
        # An old recording from tape hisses too, and must keep its bits.
        return transferred(music + hiss * (is_old or rng.random() < 0.15), 0 * music, False, rng)
    if rng.random() < (0.55 if is_old else 0.12):
        damage = damage * gain(rng.uniform(-12, 0)) + mistracking(music, rng)
    return transferred(music + hiss, damage, is_old, rng)
