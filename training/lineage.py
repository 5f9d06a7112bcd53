"""Keeps models/lineage.toml, which says how each file of weights came to be."""

import hashlib
import subprocess
from pathlib import Path

import tomlkit

SOURCES = ["training", "crates/core/src"]


def digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def commit_of(project: Path) -> str:
    """A recipe with uncommitted changes gets a suffix, which the tests refuse in shipped weights."""
    commit = subprocess.check_output(["git", "rev-parse", "--short", "HEAD"], cwd=project, text=True).strip()
    changes = subprocess.check_output(["git", "status", "--porcelain", "--", *SOURCES], cwd=project)
    return f"{commit}-changed" if changes else commit


def add_run(weights: Path, start_digest: str | None, run: dict[str, str | float]) -> None:
    """The earlier runs stay only if this one went on from their result."""
    path = weights.with_name("lineage.toml")
    models = tomlkit.parse(path.read_text() if path.exists() else "")
    model = models.setdefault(weights.stem, {})
    if start_digest and start_digest == model.get("sha256"):
        start = "the run before"
    else:
        start = f"weights with the SHA-256 {start_digest}" if start_digest else "nothing"
        model["runs"] = tomlkit.array().multiline(True)
    model["runs"].append({**run, "start": start})
    model["sha256"] = digest(weights)
    path.write_text(tomlkit.dumps(models))
