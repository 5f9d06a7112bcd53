"""`karaoke --model`, with the tiny models of tests/fixtures."""

import json
import shutil

import numpy as np
import pytest

from media import PROJECT, RATE, command, level, names_in, notes, samples, succeed, tones, unix_only

FIXTURES = PROJECT / "tests/fixtures"


def model_in(folder, name="identity", **changes):
    """Returns a copy, at a path that a careless parser would break."""
    path = folder / "my model! v=2.onnx"
    shutil.copy(FIXTURES / f"{name}.onnx", path)
    path.with_suffix(".json").write_text(json.dumps(json.loads((FIXTURES / f"{name}.json").read_text()) | changes))
    return path


@pytest.fixture
def song(tmp_path):
    return tones(tmp_path / "song.flac", rate=RATE)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_guide_and_the_key_work_with_a_model(tmp_path, song, encoding):
    model = model_in(tmp_path)
    model.with_suffix(".json").write_text(model.with_suffix(".json").read_text(), encoding)
    succeed("karaoke", "--model", model, "--guide=-12", "--key", 12, song, tmp_path / "out.flac")
    before, after = samples(song), samples(tmp_path / "out.flac")
    assert after.shape == before.shape
    assert level(after[RATE // 4 : -RATE // 4]) == pytest.approx(level(before) - 12, abs=1)
    assert notes(tmp_path / "out.flac") == pytest.approx([600, 940], abs=4)


def test_a_model_that_gives_the_backing_is_kept_and_not_taken_out(tmp_path, song):
    location = f"model-location={model_in(tmp_path, primary_stem='Instrumental')}"
    succeed("process", "--output-dir", tmp_path / "out", "vocalcancel", "method=model", location, song)
    assert np.abs(samples(tmp_path / "out/song.flac") - samples(song)).max() < 1e-4


def test_a_rerun_knows_a_model_by_its_content(tmp_path, song):
    def rerun(model):
        return succeed("karaoke", "--model", model, "--output-dir", tmp_path / "out", song)

    rerun(model_in(tmp_path))
    assert "out of date" not in rerun(FIXTURES / "identity.onnx")
    assert "out of date" in rerun(model_in(tmp_path, "model"))
    assert "out of date" in rerun(model_in(tmp_path, compensate=1.2))


@pytest.mark.parametrize(
    "changes, damage, advice",
    [
        ({}, lambda model: model.unlink(), "no such file"),
        ({}, lambda model: model.write_bytes(model.read_bytes()[:3000]), "download it again"),
        ({}, lambda model: model.write_bytes(b""), "download it again"),
        ({}, lambda model: model.with_suffix(".json").unlink(), "write its parameters to"),
        ({}, lambda model: model.with_suffix(".json").write_text("{}"), "missing field `compensate`"),
        ({"mdx_dim_t_set": 256}, None, "it is a logarithm"),
        ({"mdx_dim_f_set": 512}, None, "takes [1, 4, 512, 16]"),
        ({"primary_stem": "Drums"}, None, "choose a model for Vocals"),
        ({}, lambda model: model.write_bytes(with_nans(model.read_bytes())), "so it is damaged"),
    ],
)
def test_a_bad_model_is_named_and_nothing_is_written(tmp_path, song, changes, damage, advice):
    model = model_in(tmp_path, "model", **changes)
    if damage:
        damage(model)
    before = names_in(tmp_path)
    done = command("karaoke", "--model", model, song, tmp_path / "out.flac")
    assert done.returncode == 1 and model.name in done.stderr and advice in done.stderr, done.stderr
    assert names_in(tmp_path) == before


def with_nans(model):
    start = model.rindex(b"last") + 20
    return model[:start] + b"\xff" * 16 + model[start + 16 :]


@pytest.mark.parametrize("name, ends", [("tv", ["-", "-"]), pytest.param("play", ["song.flac"], marks=unix_only)])
def test_the_live_commands_refuse_a_model(name, ends):
    done = command(name, "vocalcancel", "method=model", f"model-location={FIXTURES / 'model.onnx'}", *ends)
    assert done.returncode == 1 and "is for files" in done.stderr
