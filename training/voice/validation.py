"""What the voice networks do to real recordings that they have not learnt from."""

from collections.abc import Iterator

import numpy as np
import torch
from scipy import signal

from audio import Array, load, rms
from masking.bands import RATE
from masking.bank import Bank

from .features import LAYOUT
from .network import VoiceNetwork
from .sources import PRODUCED_SINGING, load_song, song_paths

EXCERPT = 10 * RATE
# A voice and the rest, in stereo.
Pair = tuple[Array, Array]


def excerpts(bank: Bank) -> list[Array]:
    songs = [load_song(path) for path in song_paths(bank, dry=False)]
    return [song[at : at + EXCERPT] for song in songs for at in range(0, max(1, len(song) - RATE), EXCERPT)[:4]]


def over_backings(voices: list[Array], bank: Bank, level: float) -> Iterator[Pair]:
    for number, song in enumerate(excerpts(bank)):
        voice = np.resize(voices[number % len(voices)], (len(song), 2))
        yield voice * np.float32(level * rms(song[:, 2:]) / rms(voice)), song[:, 2:]


def held_out_songs(bank: Bank) -> list[Pair]:
    """Songs as they are, and other produced vocals over their backings."""
    songs = [(song[:, :2], song[:, 2:]) for song in excerpts(bank) if rms(song[:, :2]) > rms(song[:, 2:]) / 5]
    paths = bank.files("singing")
    vocals = [load(path, RATE) for path in [p for p in paths if p.name.startswith(PRODUCED_SINGING)] or paths]
    return songs + list(over_backings(vocals, bank, 0.7))[::2]


def held_out_talk(bank: Bank) -> list[Pair]:
    return list(over_backings([load(path, RATE, 1, 10).repeat(2, axis=1) for path in bank.files("speech")], bank, 1))


def without_voice(model: VoiceNetwork, stereo: Array) -> Array:
    hop = LAYOUT.hop
    padded = np.pad(stereo, ((0, (model.design.look_ahead + 2) * hop), (0, 0)))
    masks = model.run(padded) @ LAYOUT.filters.T
    basis = np.eye(2) if model.design.per_channel else np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    transform = signal.ShortTimeFFT(signal.windows.cosine(2 * hop), hop, RATE)
    spectra = transform.stft((padded @ basis).T, p1=len(masks)) * masks.transpose(1, 2, 0)
    return transform.istft(spectra, k1=len(stereo)).T @ basis


@torch.no_grad()
def report(model: VoiceNetwork, pairs: list[Pair]) -> str:
    """In dB: the rest's SDR once the voice is gone, and how much of the voice and of the rest is left."""
    rows = []
    for voice, rest in pairs:
        output = without_voice(model, voice + rest)
        gains = np.linalg.lstsq(np.stack([voice.ravel(), rest.ravel()], axis=1), output.ravel())[0]
        rows.append(20 * np.log10([rms(rest) / rms(output - rest), *np.abs(gains)]))
    sdr, voice_db, rest_db = np.mean(rows, axis=0)
    return f"{len(pairs)} held-out excerpts: SDR {sdr:.2f}, voice {voice_db:.2f}, rest {rest_db:.2f}"
