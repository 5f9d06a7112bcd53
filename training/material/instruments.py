"""Lossless music: sampled instruments alone, MIDI scores, drum loops and synthesisers."""

import contextlib
import subprocess
import tempfile
from pathlib import Path

import mido
import numpy as np
import soundfile
from scipy import signal

from audio import Array, Random, at_speed, gain, log_uniform, panned, reverberant

RATE = 44_100
TICKS_PER_SECOND = 960
LOOP_FRAMES = 6 * RATE
SCALE = [0, 2, 4, 5, 7, 9, 11]
DRUM_CHANNEL = 9


def pitch_of(degree: int) -> int:
    return 12 * (degree // 7) + SCALE[degree % 7]


def solo(program: int, channel: int, rng: Random) -> mido.MidiFile:
    """Nine seconds of a wandering melody, or of chords."""
    notes = []
    now, degree, key = 0.0, 0, int(rng.integers(36, 78))
    beat, legato, chords = log_uniform(rng, 0.09, 0.6), rng.uniform(0.5, 1.1), rng.random() < 0.3
    while now < 9:
        degree = int(np.clip(degree + rng.integers(-3, 4), -7, 9))
        length = beat * rng.choice([1, 1, 1, 2, 4])
        for step in (0, 2, 4) if chords else (0,):
            note = key + pitch_of(degree + step)
            notes += [(now, note, int(rng.integers(55, 128))), (now + length * legato, note, 0)]
        now += length
    track = mido.MidiTrack([mido.Message("program_change", channel=channel, program=program)])
    for control in (1, 10, 91):  # vibrato, pan, reverberation
        track.append(mido.Message("control_change", channel=channel, control=control, value=int(rng.integers(20, 100))))
    last = 0
    for seconds, note, velocity in sorted(notes):
        tick = round(seconds * TICKS_PER_SECOND)
        track.append(mido.Message("note_on", channel=channel, note=note, velocity=velocity, time=tick - last))
        last = tick
    return mido.MidiFile(tracks=[track])


def opening(path: Path, seconds: float) -> mido.MidiFile:
    track, now = mido.MidiTrack(), 0.0
    last = 0
    for message in mido.MidiFile(path, clip=True):
        now += message.time
        if now < seconds and not message.is_meta:
            tick = round(now * TICKS_PER_SECOND)
            track.append(message.copy(time=tick - last))
            last = tick
    track.extend(mido.Message("control_change", channel=channel, control=123) for channel in range(16))
    return mido.MidiFile(tracks=[track])


def render(score: mido.MidiFile, soundfont: Path, out: Path) -> None:
    with tempfile.NamedTemporaryFile(suffix=".mid") as file:
        score.save(file.name)
        command = ["fluidsynth", "-niq", "-o", "synth.dynamic-sample-loading=1", "-g", "0.4", "-O", "s24"]
        command += ["-r", str(RATE), "-F", str(out), str(soundfont), file.name]
        subprocess.run(command, check=True, capture_output=True)


def sampled_hit(path: Path, rng: Random) -> Array:
    x, rate = soundfile.read(path, always_2d=True, dtype="float32", frames=2 * RATE)
    x = at_speed(x, rate / RATE * log_uniform(rng, 0.8, 1.5))
    x = x * np.geomspace(1, log_uniform(rng, 1e-4, 1), len(x))[:, None]
    return x if x.shape[1] == 2 else panned(x, rng.uniform(-0.6, 0.6))


def synthetic_hit(rng: Random) -> Array:
    """A drum machine's kick, hat or block, or a synthesiser's note, with an instant attack."""
    t = np.arange(int(RATE * log_uniform(rng, 0.03, 0.5))) / RATE
    kind = rng.integers(4)
    if kind == 0:
        pitch = rng.uniform(40, 80) + log_uniform(rng, 60, 5000) * np.exp(-t / log_uniform(rng, 0.001, 0.03))
        x = np.sin(2 * np.pi * np.cumsum(pitch) / RATE + rng.choice([0, 0, 1.5]))
    elif kind == 1:
        high_pass = signal.butter(2, log_uniform(rng, 500, 9000), "high", fs=RATE, output="sos")
        x = signal.sosfilt(high_pass, rng.standard_normal(len(t)))
    elif kind == 2:
        x = sum(np.sin(2 * np.pi * log_uniform(rng, 600, 9000) * t) for _ in range(5))
        x = x + rng.standard_normal(len(t)) * np.exp(-t / log_uniform(rng, 0.0005, 0.005)) * 3
    else:
        phase = 2 * np.pi * log_uniform(rng, 35, 400) * t
        x = signal.sawtooth(phase) if rng.random() < 0.5 else signal.square(phase, rng.uniform(0.05, 0.5))
        x = signal.sosfilt(signal.butter(2, log_uniform(rng, 800, 18000), fs=RATE, output="sos"), x)
    return panned((x * np.geomspace(1, 1e-3, len(t)) ** rng.uniform(0.6, 1.5))[:, None], rng.normal(0, 0.15))


def drum_loop(samples: list[Path], rng: Random) -> Array:
    loop = np.zeros((LOOP_FRAMES + 4 * RATE, 2), np.float32)
    step, electronic = int(RATE * rng.uniform(0.06, 0.2)), rng.choice([0, 0, 0.4, 1])
    for _ in range(rng.integers(1, 7)):
        hit = synthetic_hit(rng) if rng.random() < electronic else sampled_hit(samples[rng.integers(len(samples))], rng)
        hit = hit * gain(rng.uniform(-12, 0)) / (np.abs(hit).max() + 1e-9)
        pattern = rng.random(16) < rng.uniform(0.12, 0.6)
        pattern[rng.integers(16)] = True
        for beat in np.flatnonzero(np.resize(pattern, LOOP_FRAMES // step)):
            loop[beat * step : beat * step + len(hit)] += hit * rng.uniform(0.5, 1)
    loop = loop[:LOOP_FRAMES]
    if rng.random() < 0.5:
        loop = reverberant(loop, RATE, rng, rng.uniform(0.2, 1.5), rng.uniform(-25, -5))[:LOOP_FRAMES]
    if rng.random() < 0.3:
        loop = np.tanh(loop * rng.uniform(1, 4))
    return loop * 0.9 / (np.abs(loop).max() + 1e-9)


def write_all(soundfont: Path, scores: list[Path], drums: list[Path], out: Path, rng: Random) -> None:
    for number in range(240):
        render(solo(number % 120, 0, rng), soundfont, out / f"sampled-instruments/part-solo-{number}.wav")
    for number in range(24):
        render(solo(number % 7 * 8, DRUM_CHANNEL, rng), soundfont, out / f"sampled-instruments/part-kit-{number}.wav")
    for number in range(300):
        soundfile.write(out / f"sampled-instruments/part-loop-{number}.wav", drum_loop(drums, rng), RATE, "PCM_24")
    for number, score in enumerate(scores):
        with contextlib.suppress(mido.KeySignatureError):  # a few scores are malformed
            render(opening(score, 40), soundfont, out / f"music/part-score-{number}.wav")
