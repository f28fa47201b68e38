"""From a study's keys to the forms, and back.

The page holds a base study, which `init` drafted or the user opened, and the edits that were typed over it.
A key that was not edited is passed on as it is, whether or not a field shows it. A new draft replaces only
the base, so nothing typed is lost when a column's role changes.

Edits are held by section, row and field. A row of the base is known by "=" and its name, and one that was
added by "+" and a number. A field about other rows has an edit for each: its key, and then that row's id.
"""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from robustmix.app.faults import Fault, Place
from robustmix.app.fields import SECTIONS, Field, FormSection, Kind, Shape
from robustmix.app.typed import AS_IN_THE_FILE, text_of, value_of
from robustmix.study.sections import Optimize, Response

Keys: TypeAlias = dict[str, Any]
Edits: TypeAlias = Mapping[str, Mapping[str, Mapping[str, str]]]

ONLY_ROW = "="  # of a section that has no others
_REMOVED = "removed"
# A choice shows its default as the empty value, even where the study spells that default out.
_DEFAULTS = {"optimize": Optimize.model_fields, "response": {"spread": Response.model_fields["spread"]}}


def shown(base: Keys) -> dict[str, list[dict[str, Any]]]:
    """Each section's rows, with the text of each field that holds any."""
    return {
        name: [
            {"id": row_id, "values": dict(_texts(name, row))}
            for row_id, row in _base_rows(base, section).items()
        ]
        for name, section in SECTIONS.items()
    }


@dataclass
class Filled:
    """What the forms say.

    Attributes
    ----------
    keys
        The study's. They have not been checked.
    arguments
        The values of each section that is not in the study.
    places
        The field of each of the study's keys, and of each table of keys.
    faults
        Those of the fields that could not be read.
    """

    keys: Keys
    arguments: dict[str, Keys] = field(default_factory=dict)
    places: dict[str, Place] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)


def filled(base: Keys, edits: Edits) -> Filled:
    """The base with the edits in it."""
    return _Reader(base, edits).read()


def _base_rows(base: Keys, section: FormSection) -> dict[str, Keys]:
    """A copy of each row, with its name as one more key, and with a specification's ends as two."""
    content: Any = base if section.path else {}
    for key in section.path:
        content = content.get(key, {})
    content = deepcopy(content)
    if section.shape is Shape.SINGLE:
        return {ONLY_ROW: content}
    if section.shape is Shape.LISTED:
        return {f"={text}": {"text": text} for text in content}
    for row in content.values():
        if isinstance(row.get("spec"), list):
            row["spec"] = dict(zip(("low", "high"), row["spec"], strict=True))
    return {f"={name}": {"name": name, **row} for name, row in content.items()}


def _texts(section: str, row: Keys) -> Iterator[tuple[str, str]]:
    defaults = _DEFAULTS.get(section, {})
    for key, each in SECTIONS[section].fields.items():
        outer, _, inner = key.partition(".")
        value = row.get(outer, {}).get(inner) if inner else row.get(key)
        if value is None or (each.kind is Kind.CHOICE and key in defaults and value == defaults[key].default):
            continue
        if each.kind is Kind.ONE_OF:
            yield key, f"={value}"
        elif each.kind is Kind.SOME_OF:
            yield from ((f"{key}={name}", "true") for name in value)
        elif each.kind is Kind.NUMBER_FOR_EACH:
            yield from ((f"{key}={name}", text_of(number, each)) for name, number in value.items())
        else:
            yield key, text_of(value, each)


def _set(table: Keys, key: str, value: Any) -> None:
    """A key such as "spec.low" is in a table of its own. None removes a key, and a table that it empties."""
    outer, _, inner = key.partition(".")
    if inner:
        content = table.get(outer, {})
        _set(content, inner, value)
        value = content or None
    if value is None:
        table.pop(outer, None)
    else:
        table[outer] = value


class _Reader:
    def __init__(self, base: Keys, edits: Edits) -> None:
        self._base = base
        self._edits = edits
        self._result = Filled(deepcopy(base))
        self._names: dict[str, dict[str, str]] = {}  # of each section's rows, by their ids

    def read(self) -> Filled:
        for name, section in SECTIONS.items():
            rows = self._rows(name)
            if not section.path:
                self._result.arguments[name] = rows[ONLY_ROW]
                continue
            key = ".".join(section.path)
            self._result.places[key] = Place(name)
            if section.shape is Shape.SINGLE:
                content: Any = rows[ONLY_ROW]
                self._note_places(key, name, ONLY_ROW)
            elif section.shape is Shape.LISTED:
                content = self._listed(key, name, rows)
            else:
                content = self._named(key, name, rows)
            # The components' table must be there even if it is empty, for the library to say what it lacks.
            _set(self._result.keys, key, content if content or name == "components" else None)
        return self._result

    def _rows(self, section: str) -> dict[str, Keys]:
        rows = _base_rows(self._base, SECTIONS[section])
        for row_id, typed in self._edits.get(section, {}).items():
            if typed.get(_REMOVED):
                rows.pop(row_id, None)
                continue
            is_added = row_id.startswith("+") and any(text.strip() for text in typed.values())
            if is_added:
                rows[row_id] = {}
            if row_id in rows:  # the edits of a column that now has another role wait for its return
                # Choices come first, since a result's family bears on how its numbers are read.
                fields = sorted(
                    SECTIONS[section].fields.items(), key=lambda item: item[1].kind is not Kind.CHOICE
                )
                for key, each in fields:
                    self._edit(rows[row_id], Place(section, row_id, key), each, typed)
        return rows

    def _edit(self, row: Keys, place: Place, each: Field, typed: Mapping[str, str]) -> None:
        key = str(place.key)
        names = {row_id: name for section in each.of for row_id, name in self._names[section].items()}
        if each.kind is Kind.SOME_OF:
            members = dict.fromkeys(row.get(key, ()), "true")
            members |= {name: typed[key + row_id] for row_id, name in names.items() if key + row_id in typed}
            _set(row, key, [name for name, is_member in members.items() if is_member] or None)
        elif each.kind is Kind.NUMBER_FOR_EACH:
            values = dict(row.get(key, {}))
            for row_id, name in names.items():
                if key + row_id in typed:
                    values[name] = self._value(typed[key + row_id], each, place._replace(key=key + row_id))
            _set(row, key, {name: value for name, value in values.items() if value is not None} or None)
        elif each.kind is Kind.ONE_OF and key in typed:
            _set(row, key, names.get(typed[key]))
        elif key in typed and not (each.kind is Kind.CHOICE and typed[key] == AS_IN_THE_FILE):
            # A number may be typed with its row's unit. A binomial result's is not that of its target.
            has_unit = each.kind is Kind.NUMBER and row.get("family") != "binomial"
            text = typed[key].strip().removesuffix(row.get("unit", "")) if has_unit else typed[key]
            _set(row, key, self._value(text, each, place))

    def _value(self, text: str, each: Field, place: Place) -> Any:
        try:
            return value_of(text, each)
        except ValueError as error:
            self._result.faults.append(Fault(str(error), place))
            return None

    def _listed(self, key: str, section: str, rows: dict[str, Keys]) -> list[str]:
        texts = {row_id: row["text"] for row_id, row in rows.items() if "text" in row}
        for number, row_id in enumerate(texts):
            self._result.places[f"{key}.{number}"] = Place(section, row_id, "text")
        return list(texts.values())

    def _named(self, key: str, section: str, rows: dict[str, Keys]) -> Keys:
        content: Keys = {}
        self._names[section] = {}
        for row_id, row in rows.items():
            name = row.pop("name", None)
            if name is None or name in content:
                text = "Give it a name." if name is None else "Another has this name. Rename one."
                self._result.faults.append(Fault(text, Place(section, row_id, "name")))
                continue
            if len(row.get("spec", ())) == 2:
                row["spec"] = [row["spec"]["low"], row["spec"]["high"]]
            content[name] = row
            self._names[section][row_id] = name
            self._result.places[f"{key}.{name}"] = Place(section, row_id)
            self._note_places(f"{key}.{name}", section, row_id)
        return content

    def _note_places(self, prefix: str, section: str, row_id: str) -> None:
        for key in SECTIONS[section].fields:
            place = Place(section, row_id, key)
            self._result.places[f"{prefix}.{key}"] = place
            # A fault of a whole specification is shown at its first field.
            self._result.places.setdefault(f"{prefix}.{key.partition('.')[0]}", place)
