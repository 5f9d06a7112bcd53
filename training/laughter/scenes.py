"""Random scenes, mixed as band powers: what must stay, the audience, and when it laughs or claps."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from audio import Array, Random, log_uniform
from masking.bands import Pool, unpacked

from .sources import LAYOUT, Sources


def power_gain(rng: Random, low_db: float, high_db: float) -> float:
    return float(10 ** (rng.uniform(low_db, high_db) / 10))


def coloured(x: Array, rng: Random, level: float) -> Array:
    """With a random tone, bandwidth and stereo width, scaled by `level`."""
    tone = LAYOUT.tone(rng, 3)
    if rng.random() < 0.2:
        tone *= LAYOUT.low_pass(rng, 3500)
    spectrum = x[::4, 0].sum(axis=0) + 1e-12
    side = rng.choice([0, 1, 1, power_gain(rng, -15, 3)])
    x *= np.stack([tone, tone * side]) * np.float32(level * spectrum.sum() / (spectrum @ tone))
    if rng.random() < 0.15:
        x[:, 1] += x[:, 0] * np.float32(power_gain(rng, -25, 0))
    return x


def shifted(x: Array, ratio: float) -> Array:
    """Lower in pitch by `ratio`."""
    return x[:, :, np.searchsorted(LAYOUT.hertz[:-1], LAYOUT.hertz * ratio)]


def disguised(x: Array, rng: Random) -> Array:
    """At another pitch, and perhaps swelling or pulsing: a sound that the recordings do not have."""
    x = shifted(x, log_uniform(rng, 0.55, 1.8))
    if rng.random() < 0.4:
        turns = np.arange(len(x)) / LAYOUT.frames_in(log_uniform(rng, 0.15, 6)) + rng.random()
        x *= (10 ** (rng.uniform(0, 0.8) * (np.sin(2 * np.pi * turns) - 0.5))).astype(np.float32)[:, None, None]
    return x[::-1].copy() if rng.random() < 0.15 else x


def add(track: Array, x: Array, at: int) -> None:
    start, end = max(0, at), min(len(track), at + len(x))
    if start < end:
        track[start:end] += x[start - at : end - at]


def loudness(x: Array) -> Array:
    return ndimage.uniform_filter1d(x.sum(axis=(1, 2)), 5)


@dataclass
class Scene:
    kept: Array
    audience: Array
    # Frames x (laughter, applause), and how much each of those labels counts.
    labels: Array
    certainty: Array


class Stage:
    def __init__(self, sources: Sources, rng: Random, frames: int) -> None:
        self.sources, self.rng, self.frames = sources, rng, frames

    def silence(self) -> Array:
        return np.zeros((self.frames, 2, LAYOUT.bands), np.float32)

    def one_of(self, *options: tuple[Pool | None, float]) -> Pool:
        pools = [(pool, weight) for pool, weight in options if pool and pool.clips]
        bounds = np.cumsum([weight for _, weight in pools])
        return pools[np.searchsorted(bounds, self.rng.random() * bounds[-1])][0]

    def line(self) -> Array:
        s, rng = self.sources, self.rng
        pool = self.one_of((s.speech, 6), (s.quiet_shows, 1.5), (s.real_talk, 3), (s.actors_laughing, 0.1))
        x = coloured(pool.excerpt(rng, LAYOUT.frames_in(rng.uniform(0.5, 3.5))), rng, power_gain(rng, -4, 4))
        x[[0, -1]] *= 0.15
        return x

    def reaction(self, pool: Pool, level: float) -> Array:
        rng = self.rng
        clip = pool.pick(rng)
        start = rng.integers(len(clip) * 2 // 3) if rng.random() < 0.3 else 0
        x = unpacked(clip[start : start + LAYOUT.frames_in(log_uniform(rng, 0.9, 7))])
        envelope = np.ones(len(x), np.float32)
        if start:
            envelope *= np.minimum(1, np.arange(1, len(x) + 1) / rng.uniform(1, 15)) ** 2
        if start + len(x) < len(clip) and rng.random() < 0.75:
            envelope *= np.minimum(1, np.arange(len(x), 0, -1) / (len(x) * rng.uniform(0.2, 0.8))) ** 3
        if rng.random() < 0.4:
            x = shifted(x, log_uniform(rng, 0.8, 1.25))
        if rng.random() < 0.2:  # the hall's own rumble and murmur, which come and go with a canned laugh
            hall = self.sources.ambience.filling(rng, len(x)) / (1 + (LAYOUT.hertz / log_uniform(rng, 250, 1500)) ** 4)
            hall[:, 1] = hall[::-1, 0] * power_gain(rng, -6, 0)
            x += hall * (power_gain(rng, -20, -4) * x.sum() / (hall.sum() + 1e-9))
        level /= max(0.1, float(x.sum()) / len(x))
        return coloured(x * envelope[:, None, None], rng, level)

    def standing_out(self, crowd: Array) -> Array:
        """One person in the audience, who is heard over the rest for as long as they laugh."""
        rng = self.rng
        x = coloured(self.sources.actors_laughing.filling(rng, len(crowd)), rng, power_gain(rng, -12, 2))
        x *= ndimage.uniform_filter1d(loudness(crowd), 31).clip(0)[:, None, None]
        x[: rng.integers(len(x) // 2 + 1)] = 0
        return x

    def bed(self, pool: Pool, low_db: float, high_db: float) -> Array:
        rng = self.rng
        x = pool.filling(rng, self.frames)
        if pool in (self.sources.music, self.sources.instruments, self.sources.ambience) and rng.random() < 0.5:
            x = disguised(x, rng)
        x = coloured(x, rng, power_gain(rng, low_db, high_db))
        if rng.random() < 0.3:
            cut = rng.integers(self.frames)
            x[slice(cut) if rng.random() < 0.7 else slice(cut, None)] = 0
        return x

    def comedy(self, kept: Array, laughter: Array, applause: Array) -> None:
        s, rng = self.sources, self.rng
        at, talking = -int(rng.integers(100)), rng.random() < 0.9
        audience_level = power_gain(rng, -5, 3) if rng.random() < 0.6 else power_gain(rng, -18, -3)
        while at < self.frames:
            if talking:
                line = self.line()
                add(kept, line, at)
                at += len(line)
            at += LAYOUT.frames_in(rng.uniform(-0.5, 0.4))
            if rng.random() < 0.15:
                continue
            level = audience_level * power_gain(rng, -3, 3)
            if rng.random() < 0.1:
                x = self.reaction(s.applause, level)
                add(applause, x, at)
            else:
                crowds = ((s.crowds, 5), (s.built_crowds, 2.5), (s.real_laughter, 3))
                x = self.reaction(self.one_of(*crowds), level)
                for _ in range(rng.choice([0, 0, 1, 2])):
                    x += self.standing_out(x)
                add(laughter, x, at)
                if rng.random() < 0.2:
                    add(laughter, self.reaction(self.one_of(*crowds), level / 2), at + int(rng.integers(15)))
                if rng.random() < 0.1:
                    add(
                        applause, self.reaction(s.applause, level * power_gain(rng, -12, 0)), at + int(rng.integers(40))
                    )
            at += max(8, len(x) - LAYOUT.frames_in(rng.uniform(-0.2, 1.8)))
        if rng.random() < 0.15:
            kept += self.bed(self.one_of((s.music, 3), (s.instruments, 1), (s.singing, 0.5)), -22, -2)
        if rng.random() < 0.2:
            kept += self.bed(s.ambience, -35, -12)

    def without_audience(self, kept: Array) -> None:
        s, rng = self.sources, self.rng
        beds = ((s.music, 5), (s.instruments, 3), (s.singing, 1.2), (s.ambience, 4), (s.quiet_shows, 3))
        kept += self.bed(
            self.one_of(*beds, (s.real_talk, 1.5), (s.speech, 1), (s.actors_laughing, 1), (s.boos, 0.1)), -3, 3
        )
        if rng.random() < 0.35:
            kept += self.bed(self.one_of(*beds), -15, 0)
        if rng.random() < 0.12:  # people who talk or sing at once
            pool = self.one_of((s.speech, 1), (s.singing, 1.5))
            for _ in range(rng.integers(2, 9)):
                kept += self.bed(pool, -6, 0)
        for _ in range(rng.choice([0, 0, 1, 2])):
            add(kept, self.line(), int(rng.integers(-30, self.frames)))

    def real_show(self, pool: Pool, kept: Array, laughter: Array) -> None:
        """The teacher stores what stays in the mid row, and the laughter in the side row."""
        x = pool.filling(self.rng, self.frames) * LAYOUT.tone(self.rng, 2)
        kept[:, 0], laughter[:, 0] = x[:, 0], x[:, 1]

    def scene(self) -> Scene:
        s, rng = self.sources, self.rng
        kept, laughter, applause = self.silence(), self.silence(), self.silence()
        kind = rng.random()
        if kind < 0.3:
            self.without_audience(kept)
        elif kind < 0.42 and s.real_shows:
            self.real_show(s.real_shows, kept, laughter)
        else:
            self.comedy(kept, laughter, applause)
        if rng.random() < 0.8:
            hiss = LAYOUT.tone(rng, 5) * LAYOUT.filters.sum(axis=0) * (LAYOUT.hertz / 500) ** -rng.uniform(0, 1.5)
            flutter = rng.random((self.frames, LAYOUT.bands), np.float32) + np.float32(0.1)
            kept[:, 0] += flutter * (hiss / hiss.sum() * power_gain(rng, -50, -22)).astype(np.float32)

        stays, laughs, claps = loudness(kept), loudness(laughter), loudness(applause)
        shares = np.stack(
            [laughs / (stays / 100 + claps / 10 + 3e-4), claps / (stays / 100 + laughs / 10 + 3e-4)], axis=1
        )
        labels = shares > 1
        certainty = np.where(labels | (shares < 0.05), 1, 0.05) * ((stays + laughs + claps > 1e-4)[:, None] * 0.9 + 0.1)

        chain = np.ones((2, LAYOUT.bands), np.float32) * np.float32(power_gain(rng, -42, -10))
        chain[1] *= rng.random() < 0.5
        if rng.random() < 0.1:
            chain *= LAYOUT.low_pass(rng, 3300)
        laughter += applause
        return Scene(kept * chain, laughter * chain, labels.astype(np.float32), certainty.astype(np.float32))
