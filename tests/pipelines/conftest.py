import faulthandler
import os

import pytest

import generated
from media import FLASHES, ffmpeg, write_samples

HUNG_AFTER_SECONDS = 86_400 if os.environ.get("STAGEHAND_ENDURE") else 300
UNCAPTURED_STDERR = pytest.StashKey[int]()


def pytest_configure(config):
    config.stash[UNCAPTURED_STDERR] = os.dup(2)


@pytest.hookimpl(hookwrapper=True)
def end_a_hang(item):
    """Prints the stacks and ends the worker. pytest-timeout needs the GIL, which a deadlocked GStreamer may hold."""
    faulthandler.dump_traceback_later(HUNG_AFTER_SECONDS, exit=True, file=item.config.stash[UNCAPTURED_STDERR])
    yield
    faulthandler.cancel_dump_traceback_later()


pytest_runtest_setup = pytest_runtest_call = pytest_runtest_teardown = end_a_hang


@pytest.fixture(scope="session")
def scenes():
    return generated.scenes()


@pytest.fixture(autouse=True)
def own_records(tmp_path_factory, monkeypatch):
    """The command's records of finished work stay out of the home folder."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))


@pytest.fixture(scope="session")
def episode(tmp_path_factory, scenes):
    folder = tmp_path_factory.mktemp("episode")
    sound = write_samples(folder / "sound.wav", sum(scenes["laughremove"]))
    inputs = ["-f", "lavfi", "-i", FLASHES, "-i", sound, "-t", 16]
    ffmpeg(*inputs, "-c:v", "mpeg4", "-c:a", "ac3", "-metadata:s:a", "language=eng", folder / "episode.mkv")
    return folder / "episode.mkv"
