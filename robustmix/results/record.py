"""The base of every record: typed attributes over the dict that the JSON shows."""

import dataclasses
import inspect
from collections.abc import Collection, Iterable, Mapping
from copy import deepcopy
from enum import Enum
from typing import Any, ClassVar, NoReturn, Self, dataclass_transform


# Records are not true dataclasses: pandas would read a list of those by their fields and not by their keys,
# and so add a column for each key that is absent.
@dataclass_transform(kw_only_default=True, frozen_default=True)
class Record(dict[str, Any]):
    """A frozen part of a result, which reads by attribute and as a dict.

    The keys are those of the commands' JSON. An attribute that is marked optional is a key only where it
    applies, and reads as None elsewhere. A record refuses to be changed, but the keys of a copy may be.

    Examples
    --------
    >>> import robustmix as rm
    >>> volume = rm.optimize("examples/bread/published.toml").responses["volume"]
    >>> volume.sd == volume["sd"]
    True
    >>> volume.mean_interval is None, "mean_interval" in volume
    (True, False)
    """

    _fields: ClassVar[tuple[str, ...]] = ()
    _required: ClassVar[frozenset[str]] = frozenset()

    def __init_subclass__(cls) -> None:
        """Make each annotation a read-only view of its key. One with a default of None is optional."""
        own = tuple(inspect.get_annotations(cls))
        cls._required |= {name for name in own if name not in cls.__dict__}
        cls._fields += own
        for name in own:
            if hasattr(Record, name):
                raise TypeError(f"the field '{name}' of {cls.__name__} would hide a method of dict")
            setattr(cls, name, _view(name))

    def __init__(self, items: Mapping[str, Any] | Iterable[tuple[str, Any]] = (), /, **fields: Any) -> None:
        given = dict(items, **fields)
        if unknown := given.keys() - set(self._fields):
            raise TypeError(f"{type(self).__name__} has no field {sorted(unknown)}")
        if missing := self._required - given.keys():
            raise TypeError(f"{type(self).__name__} needs {sorted(missing)}")
        # The JSON has its keys in the order in which the fields are declared.
        super().__init__((name, given[name]) for name in self._fields if name in given)

    def to_dict(self) -> dict[str, Any]:
        """A copy in plain dicts and lists.

        Returns
        -------
        dict
            What the command's JSON holds for this record.

        Examples
        --------
        >>> import robustmix as rm
        >>> rm.optimize("examples/bread/published.toml").binding[0].to_dict()["limit"]
        'volume mean = 530'
        """
        return plain(self)

    def replace(self, **changes: Any) -> Self:
        """A record with some fields changed or added.

        Parameters
        ----------
        **changes
            The fields' new values.

        Returns
        -------
        Record
            A new one of the same type.

        Examples
        --------
        >>> import robustmix as rm
        >>> limit = rm.optimize("examples/bread/published.toml").binding[0]
        >>> limit.replace(limit="the target").limit
        'the target'
        """
        return type(self)(self, **changes)

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in self.items())
        return f"{type(self).__name__}({fields})"

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is frozen. Use replace({name}=...) or to_dict().")

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle would otherwise fill an empty record key by key, which a frozen one refuses.
        return _rebuilt, (type(self), dict(self), self._is_writable)

    # Programs, and pandas's json_normalize, copy a dict in order to change it. So a copy is writable.

    def __copy__(self) -> Self:
        return _rebuilt(type(self), dict(self), True)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return _rebuilt(type(self), deepcopy(dict(self), memo), True)

    @property
    def _is_writable(self) -> bool:
        return self.__dict__.get("writable", False)


def _view(name: str) -> property:
    return property(lambda record: record.get(name), doc=f"The key {name!r}. See Attributes, above.")


def _rebuilt(kind: type[Any], items: dict[str, Any], writable: bool) -> Any:
    record: Any = dict.__new__(kind)
    dict.update(record, items)
    record.__dict__["writable"] = writable
    return record


def _guard(name: str) -> None:
    """Make one of dict's methods refuse a frozen record."""
    method = getattr(dict, name)

    def guarded(record: Record, *arguments: Any, **keywords: Any) -> Any:
        """Refused, unless the record is a copy."""
        if not record._is_writable:
            raise TypeError(f"{type(record).__name__} is frozen. Change a copy, such as to_dict() gives.")
        return method(record, *arguments, **keywords)

    guarded.__name__ = name
    setattr(Record, name, guarded)


for _mutator in ("__setitem__", "__delitem__", "__ior__", "clear", "pop", "popitem", "setdefault", "update"):
    _guard(_mutator)


def plain(value: Any) -> Any:
    """A deep copy in the types of JSON: no record, tuple or enum is left in it."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value.value if isinstance(value, Enum) else value


def as_json(result: Any, leave_out: Collection[str] = ()) -> dict[str, Any]:
    """A dataclass's fields in the types of JSON. Its `notices` come with their `warnings`."""
    content: dict[str, Any] = {}
    for field in dataclasses.fields(result):
        if field.name == "notices":
            content["warnings"] = plain(result.warnings)
        if field.name not in leave_out:
            content[field.name] = plain(getattr(result, field.name))
    return content
