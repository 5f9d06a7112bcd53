"""Restoring a whole record with the command."""

import json

import numpy as np
import pytest

import generated
from media import RATE, command, level, samples, succeed, tones, write_samples


def hum(frames, hertz):
    t = np.arange(frames)[:, None] / RATE
    return sum(0.004 / k * np.sin(2 * np.pi * hertz * k * t + k) for k in range(1, 9))


@pytest.fixture(scope="module")
def music():
    """A mono record that starts with its first note, and ends in a pause."""
    return np.pad(generated.band(np.random.default_rng(1)).mean(axis=1, keepdims=True), ((0, 2 * RATE), (0, 0)))


def hiss(frames, sizes):
    return np.random.default_rng(2).standard_normal((frames, 2)) * sizes


def restored(folder, x, *options):
    target = folder / f"out-{len(list(folder.iterdir()))}.wav"
    succeed("restore-record", *options, write_samples(target.with_suffix(".in.wav"), x), target)
    return samples(target)


def test_dehiss_lowers_the_noise_from_the_first_note(tmp_path, music):
    noise = hiss(len(music), 0.004)
    opening, pause = slice(RATE // 50, RATE // 4), slice(-RATE, -RATE // 10)
    assert level(restored(tmp_path, music + noise)[pause]) == pytest.approx(level(noise), abs=0.5)
    y = restored(tmp_path, music + noise, "--dehiss")
    assert level((y - music)[opening]) < level(noise) - 3
    assert level(y[pause]) < level(noise) - 12
    gentle = restored(tmp_path, music + noise, "--dehiss=6", "sensitivity=0.3")
    assert level(gentle[pause]) == pytest.approx(level(noise) - 6, abs=0.7)


def test_hum_goes_from_the_start_of_a_file(tmp_path):
    noise = hum(6 * RATE, 50.04) + hiss(6 * RATE, 1e-4)
    y = restored(tmp_path, noise, "--dehiss=0")
    assert level(y[RATE // 5 : RATE]) < level(noise) - 15


def test_mono_leans_on_the_quieter_wall(tmp_path, music):
    noise = hiss(len(music), [0.01, 0.002])
    y = restored(tmp_path, music + noise, "--mono")
    assert y.shape == music.shape
    assert level(y - music) < level(noise[:, 1]) + 1 < level(noise.mean(axis=1)) - 6


def test_mono_sums_equal_walls_and_keeps_a_mono_file(tmp_path, music):
    noise = hiss(len(music), 0.003)
    y = restored(tmp_path, music + noise, "--mono", "bypass=true")
    assert level(y - music) == pytest.approx(level(noise) - 3, abs=0.3)
    assert np.array_equal(restored(tmp_path, music, "--mono", "bypass=true"), music.astype("f4"))


def test_mono_refuses_surround(tmp_path):
    done = command("restore-record", "--mono", tones(tmp_path / "in.wav", layout="5.1"), tmp_path / "out.wav")
    assert done.returncode == 1 and "two channels, and this audio has 6" in done.stderr
    assert not (tmp_path / "out.wav").exists()


def test_scan_reports_the_noise_and_any_hum(tmp_path, music):
    noise, mains = hiss(len(music), 0.003), hum(len(music), 60)
    paths = [write_samples(tmp_path / f"{name}.wav", music + noise + more) for name, more in (("a", 0), ("b", mains))]
    plain, humming = json.loads(command("scan", "--json", "dehiss", *paths).stdout)
    assert plain["noise"]["dbfs"] == pytest.approx(level(noise), abs=2) and plain["hum"] is None
    assert humming["hum"] == {"hertz": 60, "dbfs": pytest.approx(level(mains), abs=2)}
    table = command("scan", "declick", "!", "dehiss", *paths).stdout.splitlines()
    assert table[0].split() == ["length", "clicks", "seconds", "noise", "hum", "file"]
    assert " none " in table[1] and " 60.0 Hz, " in table[2]
