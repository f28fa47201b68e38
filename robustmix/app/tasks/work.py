"""What every task is given, and the one way in which it gets a study."""

import io
import tomllib
import zipfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel

from robustmix.app import forms
from robustmix.app.faults import STUDY_SOURCE, Fault, Place, Refusal, fault_of
from robustmix.app.fields import SECTIONS
from robustmix.app.forms import Keys
from robustmix.app.workspace import Project, bare_name
from robustmix.errors import InputError
from robustmix.files import write_atomically
from robustmix.model.model import Model
from robustmix.study.materials import with_materials
from robustmix.study.study import Study

MODEL_FILE = "model.json"


class Sheet(BaseModel):
    """Runs to fill in. Their results are typed into `rows`, unless the user has given a `file` of them."""

    columns: list[str]
    rows: list[list[str]]
    file: str | None = None


class Request(BaseModel):
    """What the page sends.

    Attributes
    ----------
    base, edits
        The study as TOML, and what was typed over it. `forms.py` describes them.
    planned
        Lines of TOML that the plan's run sheet needs in the study, to state its batches.
    data
        The name of the file of runs.
    is_opened
        Whether the base is a study of the user's own, and not a draft.
    roles
        The role of each column by its header, once the user has corrected any.
    file
        The study or the archive to open, or the runs to copy onto the sheet.
    sheet
        The runs that the task is about.
    is_sure
        Whether the user has seen the doubts about adding these runs, and goes on.
    solved
        The id of the output that has the model.
    in_use
        The ids of all the outputs that the page links to.
    """

    base: str = ""
    edits: dict[str, dict[str, dict[str, str]]] = {}
    planned: str = ""
    data: str | None = None
    is_opened: bool = False
    roles: list[tuple[str, str]] = []
    file: str = ""
    sheet: Sheet | None = None
    is_sure: bool = False
    solved: str = ""
    in_use: list[str] = []


class Work:
    """A request about a project. `places` has the field of each key of the latest study that was made."""

    def __init__(self, project: Project, request: Request, tell: Callable[[dict[str, Any]], None]) -> None:
        self.project = project
        self.request = request
        self.places: dict[str, Place] = {}
        self._tell = tell

    def begin(self, stage: str) -> None:
        self._tell({"stage": f"Working on {stage}"})

    def count(self, done: int, total: int) -> None:
        self._tell({"stage": "Working out the intervals", "done": done, "total": total})

    @property
    def base(self) -> Keys:
        return tomllib.loads(f"{self.request.base}\n{self.request.planned}")

    @property
    def sheet(self) -> Sheet:
        if self.request.sheet is None:
            raise InputError("There are no runs to read.")
        return self.request.sheet

    def keys(self) -> Keys:
        """Those of the study that the forms state."""
        filled = forms.filled(self.base, self.request.edits)
        self.places = filled.places
        _refuse([fault for fault in filled.faults if fault.place and SECTIONS[fault.place.section].path])
        return filled.keys

    def arguments(self, section: str) -> Keys:
        """The values of a section that is not in the study."""
        filled = forms.filled(self.base, self.request.edits)
        _refuse([fault for fault in filled.faults if fault.place and fault.place.section == section])
        return filled.arguments[section]

    def study(self, keys: Keys, data: str | None) -> Study:
        """The study of these keys and this file of runs. It can read no file but those that the user gave."""
        keys = {"data": data} | {key: value for key, value in keys.items() if key != "data"}
        study = Study.checked(keys, STUDY_SOURCE, Path())  # this reads no file
        given = self.project.file_names()
        for key, name in named_files(study):
            if name not in given:
                text = f"Choose the file {bare_name(name)} here. The app follows no path in a study."
                raise Refusal(Fault(text, self.places.get(".".join(key))))
        # A key that names a file and is unknown to `named_files` must fail here, and not be followed.
        if any(str(path) not in given for path in study.files()):
            raise Refusal(Fault("The study names a file that the app cannot take."))
        with about("materials"):  # a fit would read it too, but could not say which field names it
            with_materials(study)
        return study

    def given(self, name: str) -> str:
        """The name, if it is that of a file that the user gave."""
        if name not in self.project.file_names():
            raise InputError(f"{bare_name(name)}: the app was not given this file.")
        return name

    def model(self) -> Model:
        """That of the recipe on the screen."""
        return Model.load(self.project.output(self.request.solved, MODEL_FILE))

    def new_output(self) -> Path:
        return self.project.new_output(self.request.in_use)


@contextmanager
def about(section: str) -> Iterator[None]:
    """Show an error beside a section's fields, unless it is about a key of the study."""
    try:
        yield
    except InputError as error:
        if error.key is not None:
            raise
        raise Refusal(Fault(fault_of(error).text, Place(section, forms.ONLY_ROW))) from None


def named_files(study: Study) -> Iterator[tuple[tuple[str, ...], str]]:
    """Each key that names a file, and its value."""
    if study.data is not None:
        yield ("data",), study.data
    if study.materials is not None:
        yield ("materials", "file"), study.materials.file
    for name, noise in study.noise.items():
        if noise.file is not None:
            yield ("noise", name, "file"), noise.file


def base_and_form(keys: Keys) -> dict[str, Any]:
    """What the page needs to take these keys as its base."""
    keys = {key: value for key, value in keys.items() if key != "data"}
    return {"base": tomli_w.dumps(keys), "form": forms.shown(keys)}


def save_study(keys: Keys, files: Collection[Path], folder: Path) -> None:
    """Write the study, and an archive of it with the files that it reads."""
    text = tomli_w.dumps(keys)
    write_atomically(folder / "study.toml", text)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        archive.write(folder / "study.toml", "study.toml")
        for file in dict.fromkeys(files):
            archive.write(file, file.name)
    write_atomically(folder / "study.zip", buffer.getvalue())


def _refuse(faults: list[Fault]) -> None:
    if faults:
        raise Refusal(*faults)
