"""`--output-dir`, and the commands that only print."""

import subprocess

import pytest

from media import command, samples, succeed, tones


def test_a_folder_is_done_once_and_a_bad_file_stops_nothing(tmp_path):
    album, out = tmp_path / "album", tmp_path / "out"
    (album / "disc 2").mkdir(parents=True)
    for name in ("1.flac", "3.wav", "disc 2/1.mp3"):
        tones(album / name)
    (album / "2.flac").write_bytes(bytes(999))
    (album / "notes.txt").write_text("not media")
    arguments = ["--jobs=2", "--output-dir", out, "declick", "!", "vocalcancel", album]

    first = command("process", *arguments)
    assert first.returncode == 1 and "2.flac" in first.stderr
    assert "3 files written, 0 already there, 1 failed; removed " in first.stderr.splitlines()[-1]
    written = {path: path.stat().st_mtime_ns for path in out.rglob("*") if path.is_file()}
    assert sorted(str(path.relative_to(out)) for path in written) == ["1.flac", "3.wav", "disc 2/1.mp3"]

    (album / "2.flac").unlink()
    tones(album / "2.flac")
    assert "1 file written, 3 already there, 0 failed" in succeed("process", *arguments)
    assert written == {path: path.stat().st_mtime_ns for path in written}
    assert samples(out / "2.flac").shape == samples(album / "2.flac").shape


def test_two_inputs_of_one_name_and_an_input_in_the_output_folder_are_refused(tmp_path):
    for name in ("a", "b"):
        (tmp_path / name).mkdir()
        tones(tmp_path / name / "1.wav")
    both = command("karaoke", "--output-dir", tmp_path / "out", tmp_path / "a/1.wav", tmp_path / "b/1.wav")
    assert both.returncode == 1 and "another input" in both.stderr
    in_place = command("karaoke", "--output-dir", tmp_path / "a", tmp_path / "a/1.wav")
    assert in_place.returncode == 1 and "in the output folder itself" in in_place.stderr


def test_list_shows_every_property_that_gstreamer_does():
    listed = command("list").stdout
    for element in ("laughremove", "centercut", "vocalcancel", "surroundpan", "declick"):
        inspected = subprocess.run(["gst-inspect-1.0", element], capture_output=True, text=True, check=True).stdout
        lines = inspected.split("Element Properties:")[1].splitlines()
        names = {line.split()[0] for line in lines if line.startswith("  ") and line[2:3].isalpha()}
        own = command("list", element).stdout
        assert own in listed and all(name in own for name in names - {"name", "parent", "qos", "stats"})


@pytest.mark.parametrize("words", [["manual"], ["completions", "bash"], ["completions", "zsh"]])
def test_the_manual_and_the_completions_know_the_options(words):
    text = command(*words).stdout.replace("\\-", "-")
    assert "--keep-original" in text and "boost-dialogue" in text


def test_a_command_has_a_manual_page_of_its_own():
    text = command("manual", "karaoke").stdout.replace("\\-", "-")
    assert ".TH stagehand-karaoke 1" in text and "--guide" in text and "--dehiss" not in text
