"""Random scenes, mixed as band powers: what must stay, the audience, and when it laughs or claps.

The action is the talk and the effects: whatever stays and is not background.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from audio import Array, Random, log_uniform
from masking.bank import Pool, one_of, widened

from .features import GROUPS, LAYOUT
from .sources import Sources, unpacked
from .variations import (
    add,
    coloured,
    damped,
    disguised,
    in_groups,
    loudness,
    own_room,
    power_gain,
    shifted,
    steady_noise,
)

# Against a line's usual power: from here on, talk or an effect counts as heard.
AUDIBLE_ACTION = 3e-3
# A knock is missed as much as a long ring. So each effect weighs as so many frames, but no frame more than this.
EFFECT_FRAMES, MOST_EMPHASIS = 20, 4
BURIED_LINE_EMPHASIS = 0.3


@dataclass
class Scene:
    kept: Array
    audience: Array
    # Frames x groups: the share of the power that is room, ambience or music.
    background_shares: Array
    # Frames x (laughter, applause, action). Then how much each of those counts, and how much the shares do.
    labels: Array
    certainty: Array
    # For each frame: how much more it costs to lower what stays.
    emphasis: Array


class Tracks:
    def __init__(self, frames: int) -> None:
        self.kept, self.laughter, self.applause = np.zeros((3, frames, 2, LAYOUT.bands), np.float32)
        # The part of `kept` that is background, in groups.
        self.background = np.zeros((frames, GROUPS), np.float32)
        self.emphasis = np.zeros(frames, np.float32)

    def add_background(self, x: Array) -> None:
        self.kept += x
        self.background += in_groups(x)

    def add_talk(self, x: Array, at: int = 0, length: int | None = None) -> None:
        add(self.kept, x[:length], at)
        add(self.background, own_room(x)[:length], at)


class Stage:
    def __init__(self, sources: Sources, rng: Random, frames: int) -> None:
        self.sources, self.rng, self.frames = sources, rng, frames
        s = sources
        self.music = ((s.music, 6), (s.backings, 1.2), (s.sampled_instruments, 2), (s.instruments, 0.8), (s.chords, 3))
        self.talk = ((s.speech, 6), (s.quiet_shows, 1.5), (s.shouts_and_whispers, 0.6))
        self.effects = ((s.recorded_effects, 5), (s.everyday_events, 2), (s.synthetic_effects, 3.5))

    def add_line(self, tracks: Tracks, at: int, level: float) -> int:
        """Returns where it ends."""
        s, rng = self.sources, self.rng
        pool = one_of(rng, *self.talk, (s.real_talk, 3.5), (s.actors_laughing, 0.1))
        x = coloured(unpacked(pool.excerpt(rng, LAYOUT.frames_in(4))), rng, level)
        length = min(len(x), LAYOUT.frames_in(rng.uniform(0.5, 3.5)))
        x[[0, length - 1]] *= 0.15
        tracks.add_talk(x, at, length)
        return at + length

    def add_effect(self, tracks: Tracks, at: int, level: float) -> None:
        rng = self.rng
        if rng.random() < 0.1:  # a sting of music
            pool = self.sources.sampled_instruments
            x = unpacked(pool.excerpt(rng, LAYOUT.frames_in(rng.uniform(0.3, 1.5))))
        else:
            x = unpacked(widened(one_of(rng, *self.effects).pick(rng)))
        if rng.random() < 0.25:
            x = damped(x, rng)
        if rng.random() < 0.3:
            x = shifted(x, log_uniform(rng, 0.6, 1.6))
        x = coloured(x, rng, level)
        add(tracks.kept, x, at)
        powers = x.sum(axis=(1, 2))
        add(tracks.emphasis, np.minimum(EFFECT_FRAMES * powers / (powers.sum() + 1e-12), MOST_EMPHASIS), at)

    def add_action_during(self, tracks: Tracks, start: int, length: int, level: float) -> None:
        """What goes on under a reaction of this level."""
        rng = self.rng
        if rng.random() < 0.5:
            at = start + int(rng.integers(length // 3 + 1))
            end = self.add_line(tracks, at, level * power_gain(rng, -6, 3))
            add(tracks.emphasis, np.full(end - at, BURIED_LINE_EMPHASIS, np.float32), at)
        for _ in range(rng.choice([0, 0, 1, 1, 1, 2])):
            self.add_effect(tracks, start + int(rng.integers(length)), level * power_gain(rng, -4, 9))

    def hall(self, frames: int) -> Array:
        """Its own rumble and murmur, which come and go with a canned laugh."""
        rng = self.rng
        is_recorded = rng.random() < 0.5
        x = unpacked(self.sources.ambience.filling(rng, frames)) if is_recorded else steady_noise(rng, frames, 1)
        hertz = LAYOUT.hertz.astype(np.float32)
        x /= (1 + (hertz / log_uniform(rng, 250, 1500)) ** 4) * (1 + (log_uniform(rng, 30, 250) / hertz) ** 4)
        x[:, 1] = x[::-1, 0] * power_gain(rng, -6, 0)
        return x

    def reaction(self, pool: Pool, level: float) -> Array:
        rng = self.rng
        clip = pool.pick(rng)
        start = rng.integers(len(clip) * 2 // 3) if rng.random() < 0.3 else 0
        x = unpacked(widened(clip[start : start + LAYOUT.frames_in(log_uniform(rng, 0.9, 7))]))
        envelope = np.ones(len(x), np.float32)
        if start:
            envelope *= np.minimum(1, np.arange(1, len(x) + 1) / rng.uniform(1, 15)) ** 2
        if start + len(x) < len(clip) and rng.random() < 0.75:
            envelope *= np.minimum(1, np.arange(len(x), 0, -1) / (len(x) * rng.uniform(0.2, 0.8))) ** 3
        if rng.random() < 0.4:
            x = shifted(x, log_uniform(rng, 0.8, 1.25))
        if rng.random() < 0.25:
            hall = self.hall(len(x))
            x += hall * (power_gain(rng, -20, -3) * x.sum() / (hall.sum() + 1e-9))
        level /= max(0.1, float(x.sum()) / len(x))
        return coloured(x * envelope[:, None, None], rng, level)

    def standing_out(self, crowd: Array) -> Array:
        """One person in the audience, who is heard over the rest for as long as they laugh."""
        rng = self.rng
        x = unpacked(self.sources.actors_laughing.filling(rng, len(crowd)))
        if rng.random() < 0.5:
            x = shifted(x, log_uniform(rng, 0.67, 1))
        x = coloured(x, rng, power_gain(rng, -10, 4))
        x *= ndimage.uniform_filter1d(loudness(crowd), 31).clip(0)[:, None, None]
        # A whoop often leads the laugh.
        if rng.random() < 0.5:
            x[: rng.integers(len(x) // 2 + 1)] = 0
        return x

    def bed(self, pool: Pool, low_db: float, high_db: float, disguise_chance: float = 0) -> Array:
        rng = self.rng
        x = unpacked(pool.filling(rng, self.frames))
        if rng.random() < disguise_chance:
            x = disguised(x, rng)
        x = coloured(x, rng, power_gain(rng, low_db, high_db))
        if rng.random() < 0.2:
            cut = rng.integers(self.frames)
            x[slice(cut) if rng.random() < 0.7 else slice(cut, None)] = 0
        return x

    def add_reaction(self, tracks: Tracks, at: int, level: float) -> int:
        """Returns its length."""
        s, rng = self.sources, self.rng
        if rng.random() < 0.16:
            x = self.reaction(one_of(rng, (s.applause, 1), (s.built_applause, 1.5)), level)
            add(tracks.applause, x, at)
            return len(x)
        crowds = ((s.crowds, 6), (s.built_crowds, 3), (s.real_laughter, 2.5))
        x = self.reaction(one_of(rng, *crowds), level)
        for _ in range(rng.choice([0, 0, 1, 2])):
            x += self.standing_out(x)
        add(tracks.laughter, x, at)
        if rng.random() < 0.2:
            add(tracks.laughter, self.reaction(one_of(rng, *crowds), level / 2), at + int(rng.integers(15)))
        if rng.random() < 0.15:
            whoop = coloured(unpacked(widened(s.whoops.pick(rng))), rng, level * power_gain(rng, -10, 4))
            add(tracks.laughter, whoop, at + int(rng.integers(len(x) // 2 + 1) * rng.random()))
        if rng.random() < 0.1:
            claps = coloured(unpacked(widened(s.clappers.pick(rng))), rng, level * power_gain(rng, -12, 2))
            add(tracks.laughter, claps[: len(x) * 2 // 3], at + int(rng.integers(len(x) // 3 + 1)))
        if rng.random() < 0.1:
            add(tracks.applause, self.reaction(s.applause, level * power_gain(rng, -12, 0)), at + int(rng.integers(40)))
        return len(x)

    def comedy(self, tracks: Tracks) -> None:
        s, rng = self.sources, self.rng
        at, talking = -int(rng.integers(100)), rng.random() < 0.9
        audience_level = power_gain(rng, -6, 4) if rng.random() < 0.7 else power_gain(rng, -16, -3)
        while at < self.frames:
            if talking:
                at = self.add_line(tracks, at, power_gain(rng, -15 if rng.random() < 0.1 else -4, 4))
            at += LAYOUT.frames_in(rng.uniform(-0.5, 0.4))
            if rng.random() > 0.15:
                length = self.add_reaction(tracks, at, audience_level * power_gain(rng, -3, 3))
                self.add_action_during(tracks, at, length, audience_level)
                at += max(8, length - LAYOUT.frames_in(rng.uniform(-0.2, 1.8)))
        if rng.random() < 0.45:
            tracks.add_background(self.bed(one_of(rng, *self.music), -18, -2, 0.15))
        if rng.random() < 0.2:
            tracks.add_background(self.bed(s.ambience, -32, -10, 0.3))

    def without_audience(self, tracks: Tracks) -> None:
        s, rng = self.sources, self.rng
        for low_db, high_db in [(-3, 3), (-15, 0)][: 1 + (rng.random() < 0.35)]:
            if rng.random() < 0.6:
                tracks.add_background(self.bed(one_of(rng, *self.music, (s.ambience, 6)), low_db, high_db, 0.4))
            else:
                people = ((s.singing, 1.2), (s.quiet_shows, 3), (s.real_talk, 3), (s.speech, 1), (s.actors_laughing, 1))
                tracks.add_talk(self.bed(one_of(rng, *people, (s.boos, 0.1)), low_db, high_db))
        if rng.random() < 0.12:  # people who talk or sing at once
            pool = one_of(rng, (s.speech, 1), (s.singing, 1.5))
            tracks.add_background(sum((self.bed(pool, -6, 0) for _ in range(rng.integers(2, 9))), np.zeros(1, "f4")))
        for _ in range(rng.choice([0, 0, 1, 2])):
            self.add_line(tracks, int(rng.integers(-30, self.frames)), power_gain(rng, -4, 4))
        for _ in range(rng.choice([0, 0, 1, 3])):
            self.add_effect(tracks, int(rng.integers(self.frames)), power_gain(rng, -10, 6))

    def real_show(self, pool: Pool, tracks: Tracks) -> None:
        x = unpacked(pool.filling(self.rng, self.frames)) * LAYOUT.tone(self.rng, 2)
        tracks.laughter[:, 0], x[:, 1] = x[:, 1], 0
        tracks.add_talk(x)

    def scene(self) -> Scene:
        s, rng = self.sources, self.rng
        tracks, kind = Tracks(self.frames), rng.random()
        is_real = 0.27 <= kind < 0.35 and s.real_shows is not None
        if kind < 0.27:
            self.without_audience(tracks)
        elif is_real and s.real_shows:
            self.real_show(s.real_shows, tracks)
        else:
            self.comedy(tracks)
        if rng.random() < 0.2:
            tracks.add_background(self.bed(s.rooms, -35, -14))
        elif rng.random() < 0.8:
            tracks.add_background(steady_noise(rng, self.frames, power_gain(rng, -50, -16)))
        return self.broadcast(tracks, share_certainty=0.2 if is_real else 1)

    def broadcast(self, tracks: Tracks, share_certainty: float) -> Scene:
        rng = self.rng
        labels, certainty = labelled(tracks, share_certainty)
        audience = tracks.laughter + tracks.applause
        shares = tracks.background / (in_groups(tracks.kept) + in_groups(audience) + 1e-20)
        chain = np.ones((2, LAYOUT.bands), np.float32) * np.float32(power_gain(rng, -42, -10))
        chain[1] *= rng.random() < 0.6
        if rng.random() < 0.1:
            chain *= LAYOUT.low_pass(rng, 3300)
        elif rng.random() < 0.1:  # a low sample rate
            chain *= LAYOUT.hertz < rng.choice([3000, 4000, 5500])
        return Scene(tracks.kept * chain, audience * chain, shares.clip(0, 1), labels, certainty, tracks.emphasis)


def labelled(tracks: Tracks, share_certainty: float) -> tuple[Array, Array]:
    """A sound that is only just too quiet for its label hardly counts."""
    stays = loudness(tracks.kept)
    laughs = loudness(tracks.laughter)
    claps = loudness(tracks.applause)
    background = ndimage.uniform_filter1d(tracks.background.sum(axis=1), 5)
    margins = np.stack(
        [
            laughs / (stays / 50 + claps / 10 + 4e-4),
            claps / (stays / 50 + laughs / 10 + 4e-4),
            (stays - background) / (AUDIBLE_ACTION + background / 10),
        ],
        axis=1,
    )
    labels = margins > 1
    certainty = np.where(labels | (margins < 0.05), 1, 0.05)
    certainty[stays + laughs + claps <= 1e-4] *= 0.1
    certainty[:, 2] *= share_certainty
    certainty = np.pad(certainty, ((0, 0), (0, 1)), constant_values=share_certainty)
    return labels.astype(np.float32), certainty.astype(np.float32)
