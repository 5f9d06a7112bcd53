"""Runs `stagehand karaoke --model` beside PyPI's audio-separator. Usage: separator.py MODEL.onnx SONG

It needs a Python that has `audio-separator[cpu]`, and MODEL.json. The song repeats for one minute, and for ten.
"""

import json
import logging
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from commands import FFMPEG, STAGEHAND, Words, cost_of, race


def peer(model: Path, folder: Path) -> Any:
    """Loads the model at the default settings. Only the two steps that would download something are replaced."""
    from audio_separator.separator import Separator

    separator = Separator(log_level=logging.ERROR, model_file_dir=str(folder), output_dir=str(folder))
    separator.download_model_files = lambda name: (name, "MDX", name, str(model), None)
    separator.load_model_data_using_hash = lambda _: json.loads(model.with_suffix(".json").read_text())
    separator.load_model(model.name)
    return separator


def agreement(model: Path, song: Path) -> float:
    """Returns how many dB the difference between the two programs lies under one chunk's singer."""
    import torch

    theirs = peer(model, song.parent).model_instance
    theirs.initialize_model_settings()
    raw = subprocess.check_output([*FFMPEG, "-i", song, "-f", "f32le", "-"])
    chunk = np.frombuffer(raw, np.float32).reshape(-1, 2)[: theirs.chunk_size].T.copy()
    expected = theirs.run_model(torch.tensor(chunk[None]))[0] * theirs.compensate
    example: Words = ["cargo", "run", "-q", "--release", "-p", "stagehand-separator", "--example", "chunk", model]
    ours = np.frombuffer(subprocess.check_output(example, input=chunk.tobytes()), np.float32).reshape(2, -1)
    return float(10 * np.log10(np.sum(expected**2) / np.sum((ours - expected) ** 2)))


def main(model: Path, source: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        short, long, output = (Path(folder) / f"{name}.wav" for name in ("short", "long", "output"))
        for song, seconds in ((short, 60), (long, 600)):
            audio = ["-t", str(seconds), "-ac", "2", "-ar", "44100"]
            subprocess.run([*FFMPEG, "-stream_loop", "-1", "-i", f"file:{source}", *audio, song], check=True)
        karaoke: Words = [STAGEHAND, "karaoke", "--redo", "--model", model]
        ours, theirs = race([*karaoke, short, output], [sys.executable, __file__, "--peer", model, short])
        print(f"one minute: {ours.wall:.1f} s in {ours.megabytes:.0f} MB")
        print(f"audio-separator: {theirs.wall:.1f} s in {theirs.megabytes:.0f} MB")
        ours = cost_of([*karaoke, long, output])
        print(f"ten minutes: {ours.wall:.1f} s in {ours.megabytes:.0f} MB")
        print(f"one chunk agrees to {agreement(model, short):.0f} dB")


if __name__ == "__main__":
    if len(sys.argv) == 4:
        peer(Path(sys.argv[2]), Path(sys.argv[3]).parent).separate(sys.argv[3])
    elif len(sys.argv) == 3:
        main(Path(sys.argv[1]).resolve(), Path(sys.argv[2]))
    else:
        sys.exit(__doc__)
