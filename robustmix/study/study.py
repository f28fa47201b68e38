"""The study: everything the user asked for, checked and immutable."""

import builtins
import math
import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, ValidationError, model_validator

from robustmix.errors import InputError, error_in, listed, suggest
from robustmix.files import PathLike
from robustmix.results.notice import Notice
from robustmix.study.constraints import Constraint, parse_constraint
from robustmix.study.key_errors import KeyFault, explain, faulty_key
from robustmix.study.rule_checks import check_group, check_property, check_rule_names
from robustmix.study.sections import (
    Block,
    Fit,
    Group,
    Materials,
    Mixture,
    Noise,
    Optimize,
    Process,
    Property,
    Response,
    Section,
    Selection,
    TableFormat,
    Variable,
)
from robustmix.study.study_text import Origin, StudyText

MAX_RANDOM_BLOCKS = 2
_FACTOR_SECTIONS = ("noise", "process", "block")
_TERM_SYMBOLS = ":^[]"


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
    group, property : dict
        The groups of components and the blend's properties, by name.
    materials : Materials or None
        The sheet of raw materials. A fit reads it into the properties and the prices.
    noise, process, block, response : dict
        The variables in each role, by name.
    fixed_blocks, random_blocks : dict
        The blocks of each kind.
    total_setting : str or None
        The process variable that `is_total`.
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
    group: dict[str, Group] = Field(default_factory=dict)
    property: dict[str, Property] = Field(default_factory=dict)  # so `builtins.property` decorates, below
    materials: Materials | None = None
    noise: dict[str, Noise] = Field(default_factory=dict)
    process: dict[str, Process] = Field(default_factory=dict)
    block: dict[str, Block] = Field(default_factory=dict)
    response: Annotated[dict[str, Response], Field(min_length=1)]
    selection: Selection = Field(default_factory=Selection)
    fit: Fit = Field(default_factory=Fit)
    optimize: Optimize = Field(default_factory=Optimize)

    _source: str = PrivateAttr("study")
    _folder: Path = PrivateAttr(Path())
    _order: tuple[str, ...] = PrivateAttr(())  # of the top-level keys, as the user wrote them
    _origin: Origin = PrivateAttr(default_factory=Origin)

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
        text = StudyText(path)
        content, origin = text.parsed()
        try:
            study = cls.checked(content, str(path), Path(path).parent)
        except InputError as error:
            # spec = [4,5, 6,5] is valid TOML, with four numbers. The commas are at fault if points help.
            meant, comma_error = text.with_decimal_points() or (content, error)
            try:
                cls.checked(meant, str(path), Path(path).parent)
            except InputError as remaining:
                if str(remaining) == str(error):
                    raise error from None
            raise comma_error from None
        study._origin = origin
        return study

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
            raise error_in(source, explain(error), faulty_key(error)) from None
        except RecursionError:
            raise error_in(source, "its tables are nested too deeply to be a study.") from None
        study._source = source
        study._folder = folder
        study._order = tuple(plain)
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
        return {key: content[key] for key in self._in_users_order(content)}

    def changed(self, changes: Mapping[tuple[str, ...], Any]) -> Self:
        """A copy with the keys at these paths set, or removed where the value is None."""
        content = self.to_dict()
        for (*parents, key), value in changes.items():
            section = content
            for parent in parents:
                section = section.setdefault(parent, {})
            if value is None:
                section.pop(key, None)
            else:
                section[key] = value
        study = self.checked(content, self._source, self._folder)
        study._origin = self._origin
        return study

    def with_data(self, path: PathLike) -> Self:
        """A copy for the runs in another file. It keeps only the name, since a saved model is passed on."""
        study = self.changed({("data",): Path(path).name})
        study._origin = replace(self._origin, files=(*self.files(), Path(path).absolute()))
        return study

    def having_read(self, path: Path, notices: Iterable[Notice]) -> Self:
        """A copy that knows of a file that was read into its keys, so that no output replaces that file."""
        study = self.model_copy()
        files = (*self._origin.files, path.absolute())
        study._origin = replace(self._origin, files=files, notices=(*self._origin.notices, *notices))
        return study

    @builtins.property
    def source(self) -> str:
        """What messages call this study."""
        return self._source

    @builtins.property
    def text_notices(self) -> tuple[Notice, ...]:
        """What the user should know about how its file was read."""
        return self._origin.notices

    def path(self, name: str) -> Path:
        """Where a file named in the study is. A miswritten path is refused only now that it is needed."""
        path = self._folder / name
        hint = self._origin.path_hints.get(name)
        if hint is not None and not os.path.lexists(path):
            raise error_in(self._source, hint)
        return path

    def files(self) -> list[Path]:
        """The study's own file and those that it reads, which no output may replace."""
        names = [self.data, *(noise.file for noise in self.noise.values())]
        if self.materials:
            names.append(self.materials.file)
        return [*self._origin.files, *(self._folder / name for name in names if name)]

    @builtins.property
    def fixed_blocks(self) -> dict[str, Block]:
        """The blocks that have terms in the mean."""
        return {name: block for name, block in self.block.items() if not block.random}

    @builtins.property
    def random_blocks(self) -> dict[str, Block]:
        """The blocks that have a variance, and no terms."""
        return {name: block for name, block in self.block.items() if block.random}

    @builtins.property
    def total_setting(self) -> str | None:
        """The process variable that is the sum of a run's amounts, if there is one."""
        return next((name for name, process in self.process.items() if process.is_total), None)

    def factors(self) -> dict[str, Noise | Process | Block]:
        """The noise, process and fixed block variables, in the study's order."""
        sections = self._in_users_order(_FACTOR_SECTIONS)
        every = {name: factor for key in sections for name, factor in getattr(self, key).items()}
        return {name: factor for name, factor in every.items() if name not in self.random_blocks}

    def variables(self) -> dict[str, Variable]:
        """Every component, factor and response by name."""
        return {**self.mixture.components, **self.factors(), **self.response}

    def column_names(self) -> list[str]:
        """The headers that its data should have."""
        labelled = {
            name: block for name, block in self.random_blocks.items() if block.column or not block.same
        }
        variables = self.variables() | labelled
        return [variable.column or name for name, variable in variables.items() if name != self.total_setting]

    def label(self, name: str) -> str:
        """What output for people calls a variable or a property."""
        variable = self.variables().get(name) or self.block.get(name) or self.property.get(name)
        return variable.label if variable and variable.label else name

    def contents(self, name: str) -> tuple[float, ...]:
        """A property's value in each component."""
        values = self.property[name].values or {}
        return tuple(values.get(component, 0.0) for component in self.mixture.components)

    def members(self, name: str) -> tuple[float, ...]:
        """For each component, 1 if it is in a group, and else 0."""
        return tuple(float(each in self.group[name].components) for each in self.mixture.components)

    def constraints(self, text: str) -> list[Constraint]:
        """The comparisons in a constraint, with its properties and groups written in the amounts."""
        components = list(self.mixture.components)
        sums = {name: self.members(name) for name in self.group}
        for number, name in enumerate(self.property):
            values = self.contents(name)
            if self.materials:  # until the sheet is read, arbitrary values let the grammar be checked
                values = tuple(math.sqrt(2 + number + index) for index in range(len(components)))
            sums[name] = tuple(value / self.mixture.total for value in values)
        return parse_constraint(text, components, sums)

    def error(self, key: str, message: str) -> InputError:
        """An error, for the caller to raise, that names this study and one of its keys."""
        return error_in(self._source, f"{key}: {message}", key)

    def _in_users_order(self, keys: Collection[str]) -> list[str]:
        """These top-level keys as the user ordered them, and then those that the user left out."""
        return [key for key in dict.fromkeys((*self._order, *keys)) if key in keys]

    @model_validator(mode="after")
    def _check(self) -> Self:
        """The rules that involve more than one section."""
        self._check_names()
        self._check_rules()
        self._check_correlations()
        self._check_crossed_columns()
        self._check_random_blocks()
        self._check_settings()
        chosen = self.optimize.response
        if chosen is not None and chosen not in self.response:
            raise KeyFault(
                "optimize.response",
                f"optimize.response: '{chosen}' is not a response. {suggest(chosen, self.response)}",
            )
        return self

    def _check_names(self) -> None:
        sections: dict[str, Mapping[str, Variable]] = {"mixture.components": self.mixture.components}
        sections |= {section: getattr(self, section) for section in (*_FACTOR_SECTIONS, "response")}
        key_by_name: dict[str, str] = {}
        key_by_column: dict[str, str] = {}
        for section, variables in sections.items():
            is_in_terms = section != "response"
            for name, variable in variables.items():
                key = f"{section}.{name}"
                clashes_with_terms = name == "1" or any(symbol in name for symbol in _TERM_SYMBOLS)
                if not name or name != name.strip() or (is_in_terms and clashes_with_terms):
                    raise KeyFault(
                        key,
                        f"{section}: '{name}' cannot be a name: terms use 1, ':', '^' and square brackets,"
                        f' and outer spaces are lost. Choose a plain name and add column = "{name}"',
                    )
                if name in key_by_name:
                    raise KeyFault(key, f"{key} has the same name as {key_by_name[name]}. Rename one")
                key_by_name[name] = key
                if is_in_terms:
                    column = variable.column or name
                    if column in key_by_column:
                        raise KeyFault(
                            key, f"{key} and {key_by_column[column]} both read the column '{column}'"
                        )
                    key_by_column[column] = key
        check_rule_names(key_by_name, self.group, self.property)

    def _check_rules(self) -> None:
        for name, group in self.group.items():
            check_group(name, group, self.mixture)
        for name, content in self.property.items():
            check_property(name, content, self.mixture, has_materials=self.materials is not None)
        for number, text in enumerate(self.mixture.constraints):
            try:
                self.constraints(text)
            except ValueError as error:
                raise KeyFault(f"mixture.constraints.{number}", str(error)) from None
        chosen = self.optimize.property
        if chosen is not None and chosen not in self.property:
            raise KeyFault(
                "optimize.property",
                f"optimize.property: '{chosen}' is not a property. {suggest(chosen, self.property)}",
            )

    def _check_settings(self) -> None:
        components = self.mixture.components
        for name, process in self.process.items():
            if process.type_of is not None and process.type_of not in components:
                raise KeyFault(
                    f"process.{name}.type_of",
                    f"process.{name}.type_of: '{process.type_of}' is not a component."
                    f" {suggest(process.type_of, components)}",
                )
            if process.is_total and not self.mixture.normalize:
                raise KeyFault(
                    f"process.{name}.is_total",
                    f"process.{name}.is_total: the runs' totals can vary only with normalize = true. Add that"
                    " under [mixture]",
                )
            if process.is_total and name != self.total_setting:
                raise ValueError(
                    f"process.{self.total_setting} and process.{name} are both the total. Keep one"
                )

    def _check_correlations(self) -> None:
        for name, noise in self.noise.items():
            for other, correlation in noise.correlation.items():
                if other == name or other not in self.noise or self.noise[other].shape != "normal":
                    raise KeyFault(
                        f"noise.{name}.correlation",
                        f"noise.{name}.correlation: '{other}' must be another normal noise variable",
                    )
                if self.noise[other].correlation.get(name, correlation) != correlation:
                    raise ValueError(f"noise.{name} and noise.{other} give different correlations. Keep one")

    def _check_random_blocks(self) -> None:
        blocks = self.random_blocks
        if len(blocks) > MAX_RANDOM_BLOCKS:
            raise ValueError(
                f"block: at most {MAX_RANDOM_BLOCKS} blocks can be random, and {listed(blocks)} are. Remove"
                " `random` from the one with the fewest batches"
            )
        for name, block in blocks.items():
            # Two blocks that named each other would be one.
            others = [other for other in blocks if other != name and name not in (blocks[other].same or ())]
            known = [*self.mixture.components, *self.factors(), *others]
            for other in block.same or ():
                if other not in known:
                    raise KeyFault(
                        f"block.{name}.same",
                        f"block.{name}.same: '{other}' is not a component, or a noise, process or outer"
                        f" block variable. {suggest(other, known)}",
                    )
        for name, response in self.response.items():
            if response.variance_components is not None and set(response.variance_components) != set(blocks):
                raise ValueError(
                    f"response.{name}.variance_components: give a variance for each random block, and no"
                    f" other. The random blocks are: {listed(blocks) or 'none'}"
                )

    def _check_crossed_columns(self) -> None:
        for name, response in self.response.items():
            if not isinstance(response.columns, dict):
                continue
            for factor_levels in response.columns.values():
                unknown = factor_levels.keys() - self.factors().keys()
                if unknown:
                    factor = next(iter(unknown))
                    raise ValueError(
                        f"response.{name}.columns: '{factor}' is not a noise, process or block variable."
                        f" {suggest(str(factor), self.factors())}"
                    )


def _plain(value: Any) -> Any:
    """Python's other containers and numpy's scalars, as TOML would have given them."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value
