"""A whole library: sidecars, scans, previews, and batches that are run again."""

import json
import re
import shutil
import subprocess

import numpy as np
import pytest

from media import (
    BUILT,
    PIPELINES,
    RATE,
    command,
    ffmpeg,
    film,
    lags,
    level,
    names_in,
    probe,
    samples,
    streams,
    succeed,
    tones,
    wait_until,
    write_samples,
)

MPV = ["mpv", "--no-config", "--no-terminal", "--vo=null", "--ao=pcm"]
SCRIPT = f"--script={PIPELINES / 'mpv/stagehand.lua'}"


def test_sidecars_go_only_where_there_are_laughs_and_only_once(tmp_path, episode):
    show = tmp_path / "show"
    show.mkdir()
    shutil.copy(episode, show / "S01E01 it's.mkv")
    film(show / "S01E02.mp4")
    tones(show / "theme.mp3")
    first = succeed("process", "--sidecar", "laughremove", show)
    sidecar = show / "S01E01 it's.No_laughs.eng.mka"
    assert names_in(show) == [sidecar.name, "S01E01 it's.mkv", "S01E02.mp4", "theme.mp3"]
    assert "1 file written" in first and (show / "S01E01 it's.mkv").read_bytes() == episode.read_bytes()
    assert [(track["tags"]["title"], track["tags"]["language"]) for track in probe(sidecar)["streams"]] == [
        ("No laughs", "eng")
    ]

    shutil.copy(episode, show / "S01E03.mkv")
    second = succeed("process", "--sidecar", "laughremove", show)
    assert "1 file written, 1 already there, 0 failed, 1 with nothing to remove" in second and "S01E02" not in second

    played = tmp_path / "played.wav"
    shutil.copy(tones(tmp_path / "tones.mka"), show / "S01E01 it's 2.No_laughs.mka")
    shutil.copy(tmp_path / "tones.mka", show / "S01E01 it's.2.Karaoke.mka")
    player = [*MPV, SCRIPT, f"--ao-pcm-file={played}", "S01E01 it's.mkv"]
    subprocess.run(player, cwd=show, check=True, timeout=60)
    laugh = slice(4 * RATE, 5 * RATE)
    assert level(samples(played)[laugh]) < level(samples(episode)[laugh]) - 10


@pytest.mark.parametrize(("name", "codec", "late"), [("a.mp4", "aac", 0), ("a.mkv", "flac", 1), ("a.ts", "mp2", 1)])
def test_a_sidecar_is_in_sync_from_where_a_player_starts(tmp_path, name, codec, late):
    source = film(tmp_path / name, "-c:a", codec, "-af", f"atrim=start={late}")
    succeed("process", "--sidecar", "vocalcancel", source)
    joined = tmp_path / "joined.nut"
    ffmpeg("-i", source, "-i", tmp_path / "a.Karaoke.mka", "-map", "0:v", "-map", 1, "-c:a", "pcm_s16le", joined)
    assert float(probe(tmp_path / "a.Karaoke.mka")["format"]["start_time"]) == 0
    assert len(lags(joined)) >= 3 and np.abs(lags(joined) - np.median(lags(source))).max() < 0.021


def test_a_scan_reports_and_writes_nothing_but_an_edit_list(tmp_path, episode):
    source = shutil.copy(episode, tmp_path / "a.mkv")
    (report,) = json.loads(command("scan", "--json", "laughremove", tmp_path).stdout)
    assert names_in(tmp_path) == ["a.mkv"] and report["file"] == str(source)
    assert report["laughs"]["count"] == len(report["laughs"]["times"]) >= 2 and report["pauses"]["count"] >= 2

    heading, row = command("scan", "--edl", "laughremove", source).stdout.splitlines()
    assert heading.split()[:2] == ["length", "laughs"] and row.split()[1] == str(report["laughs"]["count"])
    cuts = np.loadtxt(tmp_path / "a.edl")
    assert cuts == pytest.approx(np.array([[a + 0.3, b - 0.3, 0] for a, b in report["pauses"]["times"]]), abs=0.002)

    (tmp_path / "a.edl").write_text("1 2 3\n")
    assert "kept" in succeed("scan", "--edl", "laughremove", source)
    assert command("scan", "--edl", "--redo", "laughremove", source).returncode == 1
    assert (tmp_path / "a.edl").read_text() == "1 2 3\n"


@pytest.mark.parametrize("has_list", [True, False])
def test_mpv_skips_the_pauses(tmp_path, episode, has_list):
    source = shutil.copy(episode, tmp_path / "a $(b).mkv")
    if has_list:
        source.with_suffix(".edl").write_text(
            "\ufeff1.0\t2.5\t0\r\n3 2\r\n0:00:03.5 00:06 3\r\n#175 #250 0\r\n11 12 1\r\n"
        )
    options = f"--script-opts=stagehand-on=skip,stagehand-command={BUILT / 'stagehand'}"
    words = ["mpv", "--no-config", "--vo=null", "--ao=null", "--msg-level=cplayer=debug", SCRIPT, options]
    log = subprocess.run([*words, source], capture_output=True, text=True, timeout=90).stdout
    targets = [float(target) for target in re.findall(r'Run command: seek.*target="([\d.]+)"', log)]
    if has_list:
        assert targets == [2.5, 6, 10] and re.findall(r"Set property: mute=(\w+)", log) == ["true", "false"]
    else:
        # The scan may end after the first pause has gone by.
        (report,) = json.loads(command("scan", "--json", "laughremove", source).stdout)
        ends = [end - 0.3 for _, end in report["pauses"]["times"]]
        assert targets and targets == pytest.approx(ends[-len(targets) :], abs=0.002)


def test_a_scan_of_a_part_gives_the_files_own_times(episode):
    whole, part = (
        json.loads(command("scan", "--json", *words, "laughremove", episode).stdout)[0] for words in ([], ["--start=8"])
    )
    assert part["laughs"]["times"][-1] == pytest.approx(whole["laughs"]["times"][-1], abs=0.3)


def test_a_preview_is_that_part_of_the_whole(tmp_path):
    source = write_samples(tmp_path / "in.wav", np.random.default_rng(1).normal(0, 0.1, (8 * RATE, 2)))
    succeed("process", "--start=0:03.5", "--duration=2", "declick", "bypass=true", source, tmp_path / "out.wav")
    assert np.array_equal(samples(tmp_path / "out.wav"), samples(source)[7 * RATE // 2 :][: 2 * RATE])
    assert "no audio at that time" in command("process", "--start=9", "declick", source, tmp_path / "late.wav").stderr


@pytest.mark.parametrize("name", ["in.mp4", "in.mkv", "in.ts"])
def test_a_films_preview_starts_at_a_key_frame_and_is_in_sync(tmp_path, name):
    source = film(tmp_path / name, "-c:a", "ac3", "-sc_threshold", 0, seconds=25)
    result = source.with_stem("out")
    succeed("process", "--start=20.3", "--duration=3.7", "vocalcancel", source, result)
    assert float(probe(result)["format"]["duration"]) == pytest.approx(4, abs=0.25)
    assert len(lags(result)) >= 3 and np.abs(lags(result) - np.median(lags(source))).max() < 0.007


@pytest.mark.parametrize("semitones", [-12, 3])
def test_a_key_change_keeps_the_length_and_the_timing(tmp_path, semitones):
    times = np.arange(3 * RATE + 7) / RATE
    note = 0.3 * np.sin(2 * np.pi * 440 * times) * (np.abs(times - 1.5) < 0.5)
    source = write_samples(tmp_path / "in.wav", np.stack([note, 0 * note], axis=1))
    succeed("karaoke", "--guide=off", "--key", semitones, source, tmp_path / "out.wav")
    y = samples(tmp_path / "out.wav")[:, 0]
    assert len(y) == len(times) and np.average(times, weights=y**2) == pytest.approx(1.5, abs=0.02)
    assert np.abs(np.fft.rfft(y[RATE : 2 * RATE])).argmax() == pytest.approx(440 * 2 ** (semitones / 12), abs=2)


def test_outputs_that_are_out_of_date_are_named_and_only_ours_are_redone(tmp_path):
    album, out = tmp_path / "album", tmp_path / "out"
    album.mkdir()
    for name in ("grown.wav", "same.wav", "edited.wav"):
        tones(album / name)
    words = ["--output-dir", out, "declick", album]
    succeed("process", *words)
    tones(album / "grown.wav", "-y", seconds=3)
    (album / "same.wav").touch()
    (out / "edited.wav").write_bytes(b"somebody's work")

    said = succeed("process", *words)
    assert "grown.wav is out of date" in said and "0 files written, 1 already there, 0 failed, 1 out of date" in said
    assert "edited.wav: it is in the way" in said and "1 with another file in the way" in said
    assert succeed("process", *words[:3], "sensitivity=0.9", album).count("with other settings") == 1
    assert "1 file written, 1 already there" in succeed("process", "--redo", *words)
    assert samples(out / "grown.wav").shape == samples(album / "grown.wav").shape
    assert (out / "edited.wav").read_bytes() == b"somebody's work"


def test_companions_come_along_and_the_rest_is_named(tmp_path):
    show = tmp_path / "show"
    show.mkdir()
    film(show / "a.mkv", seconds=1)
    tones(show / "theme.mp3")
    for name in ("a.en.srt", "a.nfo", "folder.jpg", "notes.doc"):
        (show / name).write_text(name)
    said = succeed("process", "--quiet", "--keep-original", "--output-dir", tmp_path / "out", "laughremove", show)
    assert names_in(tmp_path / "out") == ["a.en.srt", "a.mkv", "a.nfo", "folder.jpg", "theme.mp3"]
    assert (tmp_path / "out/theme.mp3").read_bytes() == (show / "theme.mp3").read_bytes()
    assert len(streams(tmp_path / "out/a.mkv", "audio")) == 2
    assert "passed over" in said and "notes.doc" in said and "written" not in said


def test_totals_do_not_add_tracks_together(tmp_path, episode):
    ffmpeg("-i", episode, "-map", 0, "-map", "0:a", "-c", "copy", tmp_path / "two.mkv")
    one, two = json.loads(command("scan", "--json", "laughremove", episode, tmp_path / "two.mkv").stdout)
    assert one["laughs"] == two["laughs"]


def test_a_rerun_clears_what_a_killed_run_has_left(tmp_path):
    source, out = tones(tmp_path / "long.wav", seconds=120), tmp_path / "out"
    with subprocess.Popen([BUILT / "stagehand", "process", "--output-dir", out, "laughremove", source]) as killed:
        wait_until(lambda: out.exists() and names_in(out))
        killed.kill()
    assert names_in(out)[0].startswith(".stagehand-")
    succeed("process", "--output-dir", out, "laughremove", "bypass=true", source)
    assert names_in(out) == ["long.wav"]
