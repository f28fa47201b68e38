"""A kind of number that records what is done with it, as steps that program.js can take again.

A step is an operation, the earlier steps that it acts on, and its constants. It holds no code and no text.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from robustmix.moments.functions import Operations


class Operation(IntEnum):
    """What a step does with its operands a and its constants c. program.js has the same numbers."""

    INPUT = 0  # the input whose number is c₀
    SUM = 1  # Σ cᵢ·aᵢ, plus the last constant
    SQUARED_DISTANCE = 2  # Σ (aᵢ − cᵢ)²
    PRODUCT = 3
    POWER = 4  # a₀ to the power of c₀
    MAXIMUM = 5
    IS_POSITIVE = 6  # 1 or 0
    EXP = 7
    LOG = 8
    EXPM1 = 9
    LOG1P = 10
    ERFC = 11
    ERFCINV = 12


class TooLargeError(Exception):
    """A model is more than a page should carry, or than a browser can follow a slider with."""


class _Step(NamedTuple):
    operation: Operation
    operands: tuple[int, ...]
    constants: tuple[float, ...]


_MOST_STEPS = 60_000  # about a fifth of a second to record


class Tape:
    """The steps so far. One that is asked for twice is recorded once."""

    def __init__(self) -> None:
        self._numbers: dict[_Step, int] = {}
        self._input_count = 0

    def inputs(self, count: int) -> list[Recorded]:
        """The program's next inputs."""
        numbers = range(self._input_count, self._input_count + count)
        self._input_count += count
        return [self.record(Operation.INPUT, (), (number,)) for number in numbers]

    def record(
        self, operation: Operation, operands: Iterable[Any], constants: Iterable[float] = ()
    ) -> Recorded:
        """The result of one more step. An operand may be a plain number.

        Raises
        ------
        TooLargeError
            If there are very many steps.
        """
        step = _Step(operation, tuple(map(self._number_of, operands)), tuple(constants))
        if len(self._numbers) >= _MOST_STEPS:
            raise TooLargeError
        return Recorded(self, self._numbers.setdefault(step, len(self._numbers)))

    def _number_of(self, value: Any) -> int:
        return (
            value if isinstance(value, Recorded) else self.record(Operation.SUM, (), (float(value),))
        ).number

    def program(self, outputs: Sequence[Any]) -> dict[str, Any]:
        """The steps that these outputs need, as arrays.

        Each row of `steps` has the operation, the number of operands, and where the step's own start in
        `operands` and in `constants`. Steps share those where they can, as every bump does its coordinates.
        """
        output_numbers = [self._number_of(output) for output in outputs]
        steps = list(self._numbers)
        needed = set(output_numbers)
        for number in reversed(range(len(steps))):
            if number in needed:
                needed.update(steps[number].operands)
        renumbered = {old: new for new, old in enumerate(sorted(needed))}
        operands = _Pool()
        constants = _Pool()
        table = [
            (
                step.operation,
                len(step.operands),
                operands.start(step.operands),
                constants.start(step.constants),
            )
            for step in (steps[number] for number in renumbered)
        ]
        return {
            "steps": np.array(table, dtype=int).ravel(),
            "operands": np.array([renumbered[number] for number in operands.values], dtype=int),
            "constants": np.array(constants.values, dtype=float),
            "outputs": [renumbered[number] for number in output_numbers],
        }


class _Pool:
    """Sequences laid end to end, each once."""

    def __init__(self) -> None:
        self.values: list[Any] = []
        self._starts: dict[tuple[Any, ...], int] = {}

    def start(self, sequence: tuple[Any, ...]) -> int:
        if sequence not in self._starts:
            self._starts[sequence] = len(self.values)
            self.values += sequence
        return self._starts[sequence]


class Recorded:
    """The result of a tape's step. It mixes with plain numbers, and with numpy's simplest functions."""

    __slots__ = ("number", "tape")

    def __init__(self, tape: Tape, number: int) -> None:
        self.tape = tape
        self.number = number

    def __add__(self, other: Any) -> Any:
        return dot((1.0, 1.0), (self, other))

    def __sub__(self, other: Any) -> Any:
        return dot((1.0, -1.0), (self, other))

    def __rsub__(self, other: Any) -> Any:
        return dot((-1.0, 1.0), (self, other))

    def __neg__(self) -> Any:
        return dot((-1.0,), (self,))

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Recorded):
            return self.tape.record(Operation.PRODUCT, (self, other))
        return dot((other,), (self,))

    def __truediv__(self, other: Any) -> Any:
        return self * other**-1.0

    def __rtruediv__(self, other: Any) -> Any:
        return self**-1.0 * other

    def __pow__(self, exponent: float) -> Any:
        return self if exponent == 1 else self.tape.record(Operation.POWER, (self,), (float(exponent),))

    __radd__ = __add__
    __rmul__ = __mul__

    def __bool__(self) -> bool:
        raise TypeError("a recorded number has no value yet, so nothing may branch on it")

    def __array_ufunc__(self, function: np.ufunc, method: str, *values: Any) -> Any:
        if method != "__call__" or function not in _UFUNCS:
            return NotImplemented
        return _UFUNCS[function](*(each if isinstance(each, Recorded) else float(each) for each in values))


def dot(weights: Iterable[Any], values: Iterable[Any]) -> Any:
    """Σ weights·values as one step. It is a plain number if they all are."""
    operands = []
    multiples = []
    constant = 0.0
    for weight, value in zip(weights, values, strict=True):
        if isinstance(weight, Recorded):
            weight, value = (1.0, weight * value) if isinstance(value, Recorded) else (value, weight)
        if not weight:
            continue
        if isinstance(value, Recorded):
            operands.append(value)
            multiples.append(float(weight))
        else:
            constant += float(weight) * float(value)
    if not operands:
        return constant
    if multiples == [1.0] and not constant:
        return operands[0]
    return operands[0].tape.record(Operation.SUM, operands, (*multiples, constant))


def _recording(operation: Operation, of_numbers: Callable[..., Any]) -> Callable[..., Any]:
    """A function that is a step of the tape, unless its arguments are all plain numbers."""

    def function(*values: Any) -> Any:
        tape = _tape_of(values)
        return float(of_numbers(*values)) if tape is None else tape.record(operation, values)

    return function


def _tape_of(values: Iterable[Any]) -> Tape | None:
    return next((value.tape for value in values if isinstance(value, Recorded)), None)


def _squared_distance(values: Sequence[Any], centre: Sequence[float]) -> Any:
    tape = _tape_of(values)
    if tape is None:
        return float((np.subtract(values, centre) ** 2).sum())
    return tape.record(Operation.SQUARED_DISTANCE, values, centre)


maximum = _recording(Operation.MAXIMUM, np.maximum)
is_positive = _recording(Operation.IS_POSITIVE, lambda value: value > 0)


def minimum(first: Any, second: Any) -> Any:
    return -maximum(-first, -second)


TAPE = Operations(
    exp=_recording(Operation.EXP, np.exp),
    log=_recording(Operation.LOG, np.log),
    erfc=_recording(Operation.ERFC, special.erfc),
    expm1=_recording(Operation.EXPM1, np.expm1),
    log1p=_recording(Operation.LOG1P, np.log1p),
    erfcinv=_recording(Operation.ERFCINV, special.erfcinv),
    dot=dot,
    squared_distance=_squared_distance,
)

# The rules and limits are written with these. A numpy scalar's own arithmetic arrives here too.
_UFUNCS: dict[np.ufunc, Callable[..., Any]] = {
    np.add: lambda first, second: first + second,
    np.subtract: lambda first, second: first - second,
    np.multiply: lambda first, second: first * second,
    np.divide: lambda first, second: first / second,
    np.sqrt: lambda value: value**0.5,
    np.maximum: maximum,
    np.minimum: minimum,
}
