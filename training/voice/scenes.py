"""Random songs, and random scenes of a film, each as a voice and the rest. Both are samples x (mid, side)."""

from functools import partial

import numpy as np

from audio import Array, Random, gain
from masking.bands import RATE
from masking.bank import Bank, Pool, one_of

from .sources import Backings, as_produced, packed, spoken, stacked, sung, sung_once, transposed, wobbled


def levelled(x: Array, db: float) -> Array:
    """A quiet passage is not raised all the way."""
    x *= np.float32(gain(db) / np.sqrt(max(0.1, np.vdot(x, x) / len(x))))
    return x


def placed(x: Array, rng: Random, db: float, side_db: float, position: float = 0) -> Array:
    """With its side scaled and perhaps mirrored, and its mid panned."""
    side = gain(side_db) * rng.choice([-1, 1])
    return levelled(x @ np.array([[1, position], [0, side]], np.float32), db)


def interrupted(x: Array, rng: Random) -> Array:
    """Silent for a while, with short fades."""
    start, fade = rng.integers(-len(x) // 2, len(x)), RATE // 30
    end = start + rng.integers(3 * fade, len(x))
    times = np.arange(len(x), dtype=np.float32)
    x *= np.clip(np.maximum(start - times, times - end) / fade + 1, 0, 1)[:, None]
    return x


def chorused(x: Array, rng: Random) -> Array:
    """With a wavering copy on each side, as a chorus or a doubler makes. Some leave little in the middle."""
    left, right = (wobbled(x[:, 0], rng) * np.float32(gain(rng.uniform(-9, 1)) / 2) for _ in range(2))
    middle = np.float32(gain(rng.uniform(-20, 0)) if rng.random() < 0.35 else 1)
    return middle * x + np.stack([left + right, left - right], axis=1)


class Band:
    """Music without a voice."""

    def __init__(self, bank: Bank, rng: Random) -> None:
        self.rng = rng
        self.backings = Backings(bank)
        self.singing = bank.pool("singing", sung, packed)
        self.speech = bank.pool("speech", spoken, packed)

    def music(self, length: int) -> Array:
        rng, backings = self.rng, self.backings
        pool = one_of(
            rng, (backings.music, 5), (backings.records, 3.5), (backings.instruments, 2.2), (backings.songs, 0.7)
        )
        x = placed(pool.filling(rng, length)[:, -2:], rng, 0 if rng.random() < 0.88 else -25, rng.uniform(-8, 3))
        for _ in range(rng.choice([0, 0, 1, 1, 2])):
            pool = one_of(rng, (backings.sampled_instruments, 5), (backings.instruments, 3), (backings.music, 1))
            position = rng.uniform(-1, 1) if rng.random() < 0.35 else 0
            lead = pool.filling(rng, length)
            lead = chorused(lead, rng) if rng.random() < 0.08 else lead
            x += placed(lead, rng, rng.uniform(-12, 0), rng.uniform(-15, 3), position)
        return levelled(x, 0)


class Studio(Band):
    """Singers, against a band."""

    def __init__(self, bank: Bank, rng: Random) -> None:
        super().__init__(bank, rng)
        pool = partial(bank.pool, pack=packed)
        self.singers: list[tuple[Pool, float]] = [
            (self.singing, 4),
            (pool("singing", stacked), 2),
            (pool("singing", as_produced), 1.8),
            (self.backings.records, 4),
            (self.backings.songs, 0.4),
            (pool("synthetic-singing", sung_once), 0.7),
        ]

    def singer(self, length: int) -> Array:
        rng = self.rng
        x = one_of(rng, *self.singers, (self.speech, 0.6)).filling(rng, length)[:, :2]
        x = placed(chorused(x, rng) if rng.random() < 0.2 else x, rng, 0, rng.uniform(-2, 4))
        if rng.random() < 0.2:
            harmony = one_of(rng, *self.singers).filling(rng, length)[:, :2]
            x += placed(harmony, rng, rng.uniform(-12, -1), 0, rng.uniform(-0.8, 0.8))
        return x

    def scene(self, length: int) -> tuple[Array, Array]:
        rng = self.rng
        if rng.random() < 0.2:
            song = one_of(rng, (self.backings.records, 4), (self.backings.songs, 1)).filling(rng, length)
            voice = placed(song[:, :2], rng, 0, rng.uniform(-3, 3))
            rest = placed(song[:, 2:], rng, 0, rng.uniform(-5, 3))
            if rng.random() < 0.4:
                rest = levelled(rest + self.music(length) * gain(rng.uniform(-20, -3)), 0)
        else:
            voice, rest = self.singer(length), self.music(length)
        if rng.random() < 0.08:  # a cappella
            return voice, rest * np.float32(gain(rng.uniform(-80, -10)))
        voice *= gain(rng.normal(-2, 3.5)) * (rng.random() > 0.1)
        return interrupted(voice, rng) if rng.random() < 0.3 else voice, rest


class Film(Band):
    """People who talk, against music, effects and ambience. A song in the background is music."""

    def __init__(self, bank: Bank, rng: Random) -> None:
        super().__init__(bank, rng)
        pool = partial(bank.pool, vary=transposed, pack=packed)
        self.noises: list[tuple[Pool, float]] = [
            (pool(kind), weight) for kind, weight in (("other", 8), ("rooms", 2), ("crowd", 1), ("applause", 0.5))
        ]

    def soundtrack(self, length: int) -> Array:
        rng = self.rng
        kind = rng.random()
        x = self.music(length) if kind < 0.8 else np.zeros((length, 2), np.float32)
        if kind < 0.06:
            x += placed(self.singing.filling(rng, length), rng, rng.uniform(-10, -1), 0)
        if kind > 0.65:
            for _ in range(rng.choice([1, 1, 2])):
                x += placed(
                    one_of(rng, *self.noises).filling(rng, length), rng, rng.uniform(-8, 0), rng.uniform(-10, 3)
                )
        return levelled(x, 0)

    def talker(self, length: int, db: float) -> Array:
        """Mostly in the middle, but anywhere from the left to the right."""
        rng = self.rng
        positions = [0, rng.normal(0, 0.15), rng.uniform(-1, 1), rng.choice([-1, 1])]
        return placed(self.speech.filling(rng, length), rng, db, 0, rng.choice(positions, p=[0.68, 0.1, 0.15, 0.07]))

    def two_languages(self, length: int) -> Array:
        """A talker in each channel."""
        rng = self.rng
        left, right = (placed(self.speech.filling(rng, length), rng, rng.normal(-3, 2), -60, side) for side in (1, -1))
        return left + right

    def scene(self, length: int) -> tuple[Array, Array]:
        rng = self.rng
        voice = self.two_languages(length) if rng.random() < 0.07 else self.talker(length, 0)
        if rng.random() < 0.25:  # the next speaker, who may cut in
            turn = rng.integers(length)
            voice[turn + rng.integers(RATE) :] = 0
            voice[turn:] += self.talker(length, rng.normal(0, 3))[turn:]
        voice *= gain(rng.normal(1, 5) if rng.random() < 0.85 else rng.uniform(8, 35)) * (rng.random() > 0.06)
        return interrupted(voice, rng) if rng.random() < 0.25 else voice, self.soundtrack(length)
