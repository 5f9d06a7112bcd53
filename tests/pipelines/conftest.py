import pytest

import generated


@pytest.fixture(scope="session")
def scenes():
    return generated.scenes()


@pytest.fixture(autouse=True)
def own_records(tmp_path_factory, monkeypatch):
    """The command's records of finished work stay out of the home folder."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
