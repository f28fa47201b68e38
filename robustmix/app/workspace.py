"""The folder in which the app keeps the user's work. Nothing outside it is read or written.

WORKSPACE/ID/project.json     what the page holds: the study, the edits and the typed sheets
             files/           copies of the files that the user gave
             outputs/ID/      what one task wrote
"""

import json
import re
import secrets
import shutil
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

from robustmix import file_advice
from robustmix.errors import InputError
from robustmix.files import MAX_FILE_BYTES, write_atomically
from robustmix.study.study_text import MAX_STUDY_BYTES

_ID = re.compile("[0-9a-f]{16}")
_LONGEST_NAME = 200  # bytes: file systems allow 255


class Absent(Exception):
    """There is no such project or output."""


def new_id() -> str:
    return secrets.token_hex(8)


def bare_name(path: str) -> str:
    """A path's last part, under either kind of slash."""
    return PureWindowsPath(path).name


def size_limit(name: str) -> int:
    """In bytes, as on the command line."""
    return MAX_STUDY_BYTES if name.lower().endswith(".toml") else MAX_FILE_BYTES


@dataclass(frozen=True)
class Project:
    """One experiment's work."""

    folder: Path

    @property
    def id(self) -> str:
        return self.folder.name

    @property
    def files(self) -> Path:
        return self.folder / "files"

    @property
    def document(self) -> Path:
        return self.folder / "project.json"

    def file_names(self) -> list[str]:
        return sorted(path.name for path in self.files.iterdir())

    def add_file(self, name: str, content: bytes) -> None:
        """Keep a copy under its bare name. A path is refused."""
        is_bare = name == bare_name(name) and name not in ("", ".", "..") and name.isprintable()
        if not is_bare or len(name.encode()) > _LONGEST_NAME:
            raise InputError(f"{name[:80]!r} cannot be a file's name here. Give the file a short, plain one.")
        write_atomically(self.files / name, content)

    def new_output(self, in_use: Collection[str]) -> Path:
        """A folder for a task to write in. Those that the page no longer links to are deleted."""
        outputs = self.folder / "outputs"
        for old in outputs.iterdir():
            if old.name not in in_use:
                shutil.rmtree(old, ignore_errors=True)
        folder = outputs / new_id()
        folder.mkdir()
        return folder

    def output(self, output_id: str, name: str) -> Path:
        folder = self.folder / "outputs" / output_id
        if not (_ID.fullmatch(output_id) and folder.is_dir()):
            raise Absent
        return _file_in(folder, name)

    def file(self, name: str) -> Path:
        return _file_in(self.files, name)


def _file_in(folder: Path, name: str) -> Path:
    """The name is looked up and not joined, so that it cannot lead anywhere else."""
    for path in folder.iterdir():
        if path.name == name:
            return path
    raise Absent


class Workspace:
    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        try:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.delete(self.create())  # only a trial shows that it can be written
        except OSError as error:
            reason = file_advice.unwritable(folder, error)
            raise InputError(
                f"{folder}: {reason} The app keeps your work there, unless --folder says."
            ) from None

    def create(self) -> Project:
        project = Project(self.folder / new_id())
        project.folder.mkdir(mode=0o700)
        project.files.mkdir()
        (project.folder / "outputs").mkdir()
        return project

    def project(self, project_id: str) -> Project:
        project = Project(self.folder / project_id)
        if not (_ID.fullmatch(project_id) and project.files.is_dir()):
            raise Absent
        return project

    def delete(self, project: Project) -> None:
        shutil.rmtree(project.folder, ignore_errors=True)

    def listed(self) -> list[dict[str, Any]]:
        """Each project's id, title, step and time of change in seconds, the latest first."""
        found = []
        for folder in self.folder.iterdir():
            try:
                document = self.project(folder.name).document
                state = json.loads(document.read_bytes())
                entry = {"id": folder.name, "title": state["title"], "step": state.get("step")}
                found.append(entry | {"changed": document.stat().st_mtime})
            except (Absent, OSError, ValueError, KeyError, TypeError):  # it is not ours, or was never begun
                continue
        return sorted(found, key=lambda each: -each["changed"])
