"""Every model that is built in can be traced."""

import hashlib
import tomllib

import pytest

from media import PIPELINES

MODELS = PIPELINES.parent / "crates/core/models"
LINEAGE = tomllib.loads((MODELS / "lineage.toml").read_text())


@pytest.mark.parametrize("path", sorted(set(MODELS.iterdir()) - {MODELS / "lineage.toml"}), ids=lambda path: path.name)
def test_the_lineage_is_that_of_these_very_weights(path):
    model = LINEAGE[path.stem]
    assert model["sha256"] == hashlib.sha256(path.read_bytes()).hexdigest(), "only training/rebuild may write weights"
    assert model["runs"] and all({"recipe", "start"} <= set(run) for run in model["runs"])
    assert not any(run["recipe"].endswith("-changed") for run in model["runs"]), "commit the recipe, and train again"
