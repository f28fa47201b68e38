"""The study: everything the user asked for, checked and immutable."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, ValidationError, model_validator

from robustmix.errors import InputError, error_in, suggest
from robustmix.files import PathLike, read_text
from robustmix.study.constraints import parse_constraint
from robustmix.study.sections import (
    Block,
    Fit,
    Mixture,
    Noise,
    Optimize,
    Process,
    Response,
    Section,
    Selection,
    TableFormat,
    Variable,
)

MAX_STUDY_BYTES = 10 * 2**20
_FACTOR_SECTIONS = ("noise", "process", "block")
_EXPECTED = {
    "float_type": "must be a number, without quotes",
    "int_type": "must be a whole number",
    "string_type": "must be text in quotes",
    "bool_type": "must be true or false",
    "list_type": "must be a list in square brackets",
    "dict_type": "must be a table of names",
    "model_type": "must be a table, such as { } or a [section]",
    "finite_number": "must be a finite number",
    "too_short": "must not be empty",
}
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


class Study(Section):
    """A mixture experiment and the question asked of it, checked and frozen.

    Make one with `load` or `from_dict`. docs/study-file.md describes every key.

    Attributes
    ----------
    data : str or None
        The file of runs.
    table : TableFormat
        How to read it.
    mixture : Mixture
        The components, their total and their rules.
    noise, process, block, response : dict
        The variables in each role, by name.
    selection, fit, optimize : Selection, Fit, Optimize
        How to choose the terms, estimate them, and choose the blend.

    Examples
    --------
    >>> import robustmix as rm
    >>> list(rm.Study.load("examples/bread/published.toml").noise)
    ['mixing_time', 'proofing_time']
    """

    data: str | None = None
    table: TableFormat = Field(default_factory=TableFormat)
    mixture: Mixture
    noise: dict[str, Noise] = Field(default_factory=dict)
    process: dict[str, Process] = Field(default_factory=dict)
    block: dict[str, Block] = Field(default_factory=dict)
    response: Annotated[dict[str, Response], Field(min_length=1)]
    selection: Selection = Field(default_factory=Selection)
    fit: Fit = Field(default_factory=Fit)
    optimize: Optimize = Field(default_factory=Optimize)

    _source: str = PrivateAttr("study")
    _folder: Path = PrivateAttr(Path())
    _order: tuple[str, ...] = PrivateAttr(())

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a study file.

        Parameters
        ----------
        path : path
            A TOML file. Paths inside it are relative to it.

        Returns
        -------
        Study
            Its data have not been read yet.

        Raises
        ------
        InputError
            If the file cannot be read, or a key is wrong.

        Examples
        --------
        >>> import robustmix as rm
        >>> rm.Study.load("examples/bread/published.toml").response["volume"].target
        530.0
        """
        try:
            content = _parsed(read_text(path, MAX_STUDY_BYTES))
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: this is not a valid TOML study file: {error}.") from None
        return cls.checked(content, str(path), Path(path).parent)

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> Self:
        """Make a study from the keys of a study file.

        Parameters
        ----------
        content : dict
            The keys. Paths in them are relative to the working folder.

        Returns
        -------
        Study
            Its data have not been read yet.

        Raises
        ------
        InputError
            If a key is wrong.

        Examples
        --------
        >>> import robustmix as rm
        >>> keys = {"mixture": {"components": ["a", "b"]}, "response": {"y": {}}}
        >>> list(rm.Study.from_dict(keys).mixture.components)
        ['a', 'b']
        """
        return cls.checked(content, "study", Path())

    @classmethod
    def checked(cls, content: object, source: str, folder: Path) -> Self:
        """Validate `content`. Messages name `source`, and paths start from `folder`."""
        try:
            plain = _plain(content)
            study = cls.model_validate(plain)
        except ValidationError as error:
            raise error_in(source, _explain(error)) from None
        except RecursionError:
            raise error_in(source, "its tables are nested too deeply to be a study.") from None
        study._source, study._folder, study._order = source, folder, tuple(plain)
        return study

    def to_dict(self) -> dict[str, Any]:
        """The keys that were given.

        Returns
        -------
        dict
            A copy to change, from which `from_dict` makes a study.

        Examples
        --------
        >>> import robustmix as rm
        >>> keys = rm.Study.load("examples/bread/published.toml").to_dict()
        >>> keys["response"]["volume"]["target"] = 500
        >>> rm.Study.from_dict(keys).response["volume"].target
        500.0
        """
        content = self.model_dump(exclude_unset=True)
        return {key: content[key] for key in dict.fromkeys((*self._order, *content)) if key in content}

    def changed(self, changes: Mapping[tuple[str, ...], Any]) -> Self:
        """A copy with the keys at these paths set, or removed where the value is None."""
        content = self.to_dict()
        for path, value in changes.items():
            table = content
            for key in path[:-1]:
                table = table.setdefault(key, {})
            if value is None:
                table.pop(path[-1], None)
            else:
                table[path[-1]] = value
        return self.checked(content, self._source, self._folder)

    @property
    def source(self) -> str:
        """What messages call this study."""
        return self._source

    def path(self, name: str) -> Path:
        """Where a file named in the study is."""
        return self._folder / name

    def files(self) -> list[Path]:
        """The files that the study reads."""
        return [
            self.path(name) for name in (self.data, *(noise.file for noise in self.noise.values())) if name
        ]

    def factors(self) -> dict[str, Noise | Process | Block]:
        """The noise, process and block variables, in the study's order."""
        sections = [
            key for key in dict.fromkeys((*self._order, *_FACTOR_SECTIONS)) if key in _FACTOR_SECTIONS
        ]
        return {name: factor for key in sections for name, factor in getattr(self, key).items()}

    def variables(self) -> dict[str, Variable]:
        """Every component, factor and response by name."""
        return {**self.mixture.components, **self.factors(), **self.response}

    def column_names(self) -> list[str]:
        """The headers that its data should have."""
        return [variable.column or name for name, variable in self.variables().items()]

    def label(self, name: str) -> str:
        """What output for people calls a variable."""
        variable = self.variables().get(name)
        return (variable and variable.label) or name

    def error(self, key: str, message: str) -> InputError:
        return error_in(self._source, f"{key}: {message}")

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_names()
        for text in self.mixture.constraints:
            parse_constraint(text, list(self.mixture.components))
        for name, noise in self.noise.items():
            for other, value in noise.correlation.items():
                if other == name or other not in self.noise or self.noise[other].shape != "normal":
                    raise ValueError(
                        f"noise.{name}.correlation: '{other}' must be another normal noise variable"
                    )
                if self.noise[other].correlation.get(name, value) != value:
                    raise ValueError(f"noise.{name} and noise.{other} give different correlations. Keep one")
        for name, response in self.response.items():
            for settings in response.columns.values() if isinstance(response.columns, dict) else ():
                for factor in settings.keys() - self.factors().keys():
                    raise ValueError(
                        f"response.{name}.columns: '{factor}' is not a noise, process or block variable."
                        f" {suggest(str(factor), self.factors())}"
                    )
        chosen = self.optimize.response
        if chosen is not None and chosen not in self.response:
            raise ValueError(
                f"optimize.response: '{chosen}' is not a response. {suggest(chosen, self.response)}"
            )
        return self

    def _check_names(self) -> None:
        groups: dict[str, Mapping[str, Variable]] = {"mixture.components": self.mixture.components}
        groups |= {key: getattr(self, key) for key in (*_FACTOR_SECTIONS, "response")}
        names: dict[str, str] = {}
        columns: dict[str, str] = {}
        for group, variables in groups.items():
            for name, variable in variables.items():
                key = f"{group}.{name}"
                in_terms = group != "response"
                if name != name.strip() or not name or (in_terms and (name == "1" or {*name} & {*":^[]"})):
                    raise ValueError(
                        f"{group}: '{name}' cannot be a name: terms use 1, ':', '^' and square brackets, and "
                        f'outer spaces are lost. Choose a plain name and add column = "{name}"'
                    )
                if names.setdefault(name, key) != key:
                    raise ValueError(f"{key} has the same name as {names[name]}. Rename one")
                column = variable.column or name
                if in_terms and columns.setdefault(column, key) != key:
                    raise ValueError(f"{key} and {columns[column]} both read the column '{column}'")


def _parsed(text: str) -> dict[str, Any]:
    """TOML, or TOML whose spaces and quotation marks a word processor has changed."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(text.translate(str.maketrans("\u00a0“”", ' ""')))


def _plain(value: Any) -> Any:
    """Python's other containers and numpy's scalars, as TOML would have given them."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _explain(error: ValidationError) -> str:
    """The first problem that pydantic found, in the study file's own words."""
    first = error.errors()[0]
    key = ".".join(str(part) for part in first["loc"] if isinstance(part, str))
    kind, context = first["type"], first.get("ctx", {})
    given = f", not {repr(first['input'])[:60]}"
    bound = next((name for name in _BOUNDS if name in context), None)
    if kind == "value_error":
        message = str(context["error"])
    elif kind == "missing":
        examples = {"response": "[response.NAME]", "mixture": "[mixture.components]"}
        message = f"is missing. Add {examples.get(key, 'it')}"
    elif kind == "literal_error":
        message = f"must be {context['expected']}{given}"
    elif bound:
        message = f"must be {_BOUNDS[bound]} {context[bound]:g}{given}"
    else:
        message = _EXPECTED.get(kind, first["msg"]) + given
    return (f"{key}: " if key else "") + message + ("" if message.endswith((".", "?")) else ".")
