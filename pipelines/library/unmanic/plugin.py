"""An Unmanic plugin that adds Stagehand's filtered track to each file. Every worker needs the `stagehand` command."""

import configparser
import logging
import shutil
import subprocess
from pathlib import Path
from typing import Any, ClassVar

from unmanic.libs.directoryinfo import UnmanicDirectoryInfo
from unmanic.libs.unplugins.settings import PluginSettings

EXTENSIONS = {".mkv", ".mka", ".webm", ".mp4", ".m4v", ".m4a", ".mov"}
SECTION = "stagehand"


class Settings(PluginSettings):
    settings: ClassVar = {"chain": "laughremove"}
    form_settings: ClassVar = {"chain": {"label": "Filters and options, as for `stagehand process --in-place`"}}


def chain_of(data: dict[str, Any]) -> str:
    return str(Settings(library_id=data.get("library_id")).get_setting("chain"))


def receipt(path: Path, data: dict[str, Any]) -> str:
    """An episode without laughs gets no mark, so Unmanic's own notes have to say that it was heard."""
    return f"{path.stat().st_size} {chain_of(data)}"


def on_library_management_file_test(data: dict[str, Any]) -> None:
    path = Path(data["path"])
    if path.suffix.lower() not in EXTENSIONS or path.name.startswith("."):
        return
    try:
        noted = UnmanicDirectoryInfo(str(path.parent)).get(SECTION, path.name)
    except configparser.Error:
        noted = None
    if noted != receipt(path, data):
        data["add_file_to_pending_tasks"] = True


def on_worker_process(data: dict[str, Any]) -> None:
    if Path(data["file_in"]).suffix.lower() not in EXTENSIONS:
        return
    # Unmanic moves the result over the original itself, so the track is added to a copy in its cache.
    copy = Path(data["file_out"])
    copy.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(data["file_in"], copy)
    data["exec_command"] = ["stagehand", "process", "--in-place", *chain_of(data).split(), "--", str(copy)]


def on_postprocessor_file_movement(data: dict[str, Any]) -> None:
    """When a worker has lost its result, Unmanic 0.4.1 would put the error page in the original's place."""
    original = data["source_data"]["abspath"]
    if Path(original).suffix.lower() not in EXTENSIONS:
        return
    # Unmanic goes on with its copy after an exception, so that is off until the result has been read.
    usual = {name: data[name] for name in ("run_default_file_copy", "remove_source_file")}
    data.update(dict.fromkeys(usual, False))
    reading = ["stagehand", "scan", "--quiet", "laughremove", "bypass=true", "--", data["file_in"]]
    if subprocess.run(reading, stdout=subprocess.DEVNULL, check=False).returncode == 0:
        data.update(usual)
    else:
        logging.getLogger("Unmanic.Plugin.stagehand").error("Kept %s: the worker's result cannot be read", original)


def on_postprocessor_task_results(data: dict[str, Any]) -> None:
    if not data.get("task_processing_success"):
        return
    for path in map(Path, data.get("destination_files", [])):
        notes = UnmanicDirectoryInfo(str(path.parent))
        notes.set(SECTION, path.name, receipt(path, data))
        notes.save()
