"""Library runs that nobody watches: what they pass over, and how they follow a library that changes."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from media import BUILT, PIPELINES, RATE, command, ffmpeg, film, names_in, streams, succeed, write_samples

SIDECARS = ["process", "--sidecar", "laughremove"]


def library(folder, episode, *names):
    """Each episode has other bytes."""
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        ffmpeg("-y", "-i", episode, "-map", 0, "-c", "copy", "-metadata", f"title={name}", folder / name)
    return folder


def test_system_folders_ignored_folders_exclusions_and_silent_videos_fail_nothing(tmp_path, episode):
    skipped = [
        "@eaDir/a.mkv",
        "s/#recycle/a.mkv",
        "$RECYCLE.BIN/a.mkv",
        "old/a.mkv",
        "s/Extras/a.mkv",
        "s/a-trailer.mkv",
    ]
    library(tmp_path, episode, "s/a.mkv", *skipped)
    (tmp_path / "old/.ignore").touch()
    film(tmp_path / "s/backdrop.mkv", "-an", seconds=1)
    exclusions = ["--exclude", "Extras", "--exclude", "*-trailer.*"]
    for inputs in ([tmp_path], sorted(tmp_path.iterdir())):
        assert "1 passed over" in succeed(*SIDECARS, *exclusions, *inputs)
        assert [name for name in names_in(tmp_path) if name.endswith(".mka")] == ["s/a.No_laughs.eng.mka"]
    assert len(command("scan", *exclusions, "laughremove", tmp_path).stdout.splitlines()) == 2
    succeed("process", *exclusions, "--output-dir", tmp_path / "out", "declick", tmp_path / "s")
    assert (tmp_path / "out/backdrop.mkv").read_bytes() == (tmp_path / "s/backdrop.mkv").read_bytes()


@pytest.mark.parametrize("mode", ["--sidecar", "--in-place"])
def test_one_doubtful_second_of_laughter_gets_no_track(tmp_path, scenes, mode):
    talk, *others = scenes["laughremove"]
    x = talk[: 8 * RATE].copy()
    x[: round(4.2 * RATE)] += sum(others)[: round(4.2 * RATE)]
    (tmp_path / "in").mkdir()
    source = tmp_path / "in/film.mka"
    ffmpeg("-i", write_samples(tmp_path / "in.wav", x), "-c:a", "flac", source)
    assert command("scan", "laughremove", source).stdout.splitlines()[1].split()[1] == "1"
    before = source.read_bytes()
    assert "1 with nothing to remove" in succeed("process", mode, "laughremove", source)
    assert names_in(source.parent) == ["film.mka"] and source.read_bytes() == before


def test_a_renamed_episode_takes_its_sidecar_and_its_list_along(tmp_path, episode):
    library(tmp_path, episode, "a.mkv", "b.mkv")
    succeed(*SIDECARS, tmp_path)
    succeed("scan", "--edl", "laughremove", tmp_path)
    (tmp_path / "new").mkdir()
    (tmp_path / "a.mkv").rename(tmp_path / "new/Pilot.mkv")
    assert "0 files written, 2 already there" in succeed(*SIDECARS, "--prune", tmp_path)
    assert names_in(tmp_path / "new") == ["Pilot.No_laughs.eng.mka", "Pilot.edl", "Pilot.mkv"]
    assert len(names_in(tmp_path)) == 6
    assert "2 files written" in succeed(*SIDECARS, "attenuation=20", "--redo", tmp_path)


def test_pruning_removes_only_our_files_whose_episode_is_gone_or_changed(tmp_path, episode):
    library(tmp_path, episode, "changed.mkv", "edited.mkv", "excluded.mkv", "gone.mkv", "kept.mkv")
    succeed(*SIDECARS, tmp_path)
    succeed("scan", "--edl", "laughremove", tmp_path)
    for name in ("gone.mkv", "edited.mkv", "changed.mkv"):
        (tmp_path / name).unlink()
    film(tmp_path / "changed.mkv", seconds=1)
    (tmp_path / "edited.edl").write_text("1 2 0\n")
    (tmp_path / "foreign.Karaoke.mka").write_bytes(episode.read_bytes())
    before = set(names_in(tmp_path))
    succeed(*SIDECARS, tmp_path)
    succeed(*SIDECARS, "--prune", tmp_path / "kept.mkv")
    assert before <= set(names_in(tmp_path))
    succeed(*SIDECARS, "--prune", "--exclude", "excluded.mkv", tmp_path)
    sidecars = {f"{stem}.No_laughs.eng.mka" for stem in ("changed", "edited", "gone")}
    assert before - set(names_in(tmp_path)) == sidecars | {"changed.edl", "gone.edl"}


def test_a_sidecar_with_its_version_1_name_is_known_without_records(tmp_path, episode):
    library(tmp_path, episode, "a.mkv")
    succeed(*SIDECARS, tmp_path)
    (tmp_path / "a.No_laughs.eng.mka").rename(tmp_path / "a.No laughs.eng.mka")
    shutil.rmtree(os.environ["XDG_STATE_HOME"])
    assert "0 files written, 1 already there" in succeed(*SIDECARS, tmp_path)
    assert names_in(tmp_path) == ["a.No laughs.eng.mka", "a.mkv"]
    succeed(*SIDECARS, "--redo", tmp_path)
    assert names_in(tmp_path) == ["a.No_laughs.eng.mka", "a.mkv"]


def test_a_moved_library_is_read_through_only_once(tmp_path, episode):
    def bytes_read(folder):
        """Linux adds what a child has read to its parent's count."""
        before = int(re.search(r"rchar: (\d+)", Path("/proc/self/io").read_text())[1])
        succeed(*SIDECARS, folder)
        return int(re.search(r"rchar: (\d+)", Path("/proc/self/io").read_text())[1]) - before

    (tmp_path / "old").mkdir()
    ffmpeg("-i", episode, "-s", "320x240", "-c:v", "rawvideo", "-c:a", "copy", tmp_path / "old/a.mkv")
    bytes_read(tmp_path / "old")
    shutil.copytree(tmp_path / "old", tmp_path / "new")
    size = (tmp_path / "new/a.mkv").stat().st_size
    assert bytes_read(tmp_path / "new") > size > 4 * bytes_read(tmp_path / "new")


def test_two_episodes_of_one_stem_do_not_take_each_others_list(tmp_path, episode):
    library(tmp_path, episode, "a.mkv")
    succeed("scan", "--edl", "laughremove", tmp_path)
    cuts = np.loadtxt(tmp_path / "a.edl")
    ffmpeg("-ss", 2, "-i", episode, tmp_path / "a.mp4")
    assert "the list of" in succeed("scan", "--edl", "--redo", "laughremove", tmp_path)
    assert np.array_equal(np.loadtxt(tmp_path / "a.edl"), cuts)


@pytest.mark.parametrize(
    ("variables", "is_filtered"),
    [
        ({"sonarr_eventtype": "Test", "sonarr_episodefile_path": "{}"}, False),
        ({"sonarr_eventtype": "Grab"}, False),
        ({"sonarr_eventtype": "Download", "sonarr_episodefile_path": "{}"}, True),
        ({"sonarr_eventtype": "Download", "sonarr_episodefile_paths": "{0}|{0}"}, True),
        ({"radarr_eventtype": "Download", "radarr_moviefile_path": "{}"}, True),
    ],
)
def test_the_import_script_filters_what_sonarr_and_radarr_name(tmp_path, episode, variables, is_filtered):
    source = shutil.copy(episode, tmp_path / "-it's $(a) film.mkv")
    given = {name: value.format(source) for name, value in variables.items()}
    environment = os.environ | given | {"PATH": f"{BUILT}:{os.environ['PATH']}"}
    done = subprocess.run([PIPELINES / "library/stagehand-import"], env=environment, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"") and len(streams(source, "audio")) == 1 + is_filtered


@pytest.mark.parametrize("is_lost", [False, True])
def test_unmanic_replaces_an_original_only_with_a_result_that_can_be_read(tmp_path, episode, monkeypatch, is_lost):
    def settings(self, **_):
        self.get_setting = self.settings.get

    unmanic = SimpleNamespace(UnmanicDirectoryInfo=None, PluginSettings=type("Base", (), {"__init__": settings}))
    for name in ("unmanic.libs.directoryinfo", "unmanic.libs.unplugins.settings"):
        monkeypatch.setitem(sys.modules, name, unmanic)
    monkeypatch.setenv("PATH", str(BUILT), prepend=":")
    plugin, result = runpy.run_path(PIPELINES / "library/unmanic/plugin.py"), tmp_path / "cache/a.mkv"

    work = {"file_in": str(episode), "file_out": str(result)}
    plugin["on_worker_process"](work)
    subprocess.run(work["exec_command"], check=True)
    assert [len(streams(path, "audio")) for path in (episode, result)] == [1, 2]

    if is_lost:
        result.write_text("<html><title>404: OK</title></html>")
    moves = dict.fromkeys(("run_default_file_copy", "remove_source_file"), True)
    movement = moves | {"source_data": {"abspath": str(episode)}, "file_in": str(result)}
    plugin["on_postprocessor_file_movement"](movement)
    assert [movement[name] for name in moves] == [not is_lost] * 2
