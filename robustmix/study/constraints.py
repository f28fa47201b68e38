"""The grammar of linear constraints, such as `0.2 <= folke + 2*hard_red_spring <= 1.4`.

    constraint := sum (comparison sum){1,2}
    sum        := [+|-] product ((+|-) product)*
    product    := atom ([*|/] atom)*             at most one atom that is not a number
    atom       := number | component | ( sum )

A component is matched by its whole name, the longest first, so names may hold spaces and symbols.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

from robustmix.errors import suggest
from robustmix.values import LARGEST

MAX_LENGTH = 5000
MAX_DEPTH = 20  # of brackets: the parser recurses into each
_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_OPERATOR = re.compile(r"<=|>=|==|[-+*/()<>=≤≥−]")
_COMPARISONS = ("<=", ">=", "=")
_SPELLINGS = {"<": "<=", "≤": "<=", ">": ">=", "≥": ">=", "==": "=", "−": "-"}


@dataclass(frozen=True)
class Constraint:
    """low <= weights · amounts <= high, in the study's units."""

    text: str
    weights: tuple[float, ...]
    low: float
    high: float


def parse_constraint(text: str, names: Sequence[str]) -> list[Constraint]:
    """One `Constraint` for each comparison in `text`. Raises ValueError, with the fix."""
    try:
        if len(text) > MAX_LENGTH:
            raise ValueError(f"it is over {MAX_LENGTH} characters long")
        return _Parser(text, names).constraints()
    except ValueError as error:
        raise ValueError(f"mixture.constraints: cannot read '{text[:200]}': {error}") from None


@dataclass(frozen=True)
class _Affine:
    """weights · amounts + constant: the value of any part of a constraint."""

    weights: tuple[float, ...]
    constant: float

    @property
    def is_constant(self) -> bool:
        return not any(self.weights)

    def __add__(self, other: "_Affine") -> "_Affine":
        weights = tuple(a + b for a, b in zip(self.weights, other.weights, strict=True))
        return _Affine(weights, self.constant + other.constant)

    def __sub__(self, other: "_Affine") -> "_Affine":
        weights = tuple(a - b for a, b in zip(self.weights, other.weights, strict=True))
        return _Affine(weights, self.constant - other.constant)

    def __mul__(self, factor: float) -> "_Affine":
        return _Affine(tuple(weight * factor for weight in self.weights), self.constant * factor)

    def __truediv__(self, divisor: float) -> "_Affine":
        return _Affine(tuple(weight / divisor for weight in self.weights), self.constant / divisor)


_Token: TypeAlias = str | _Affine  # an operator, or a number or a component


def _tokens(text: str, names: Sequence[str]) -> list[_Token]:
    tokens: list[_Token] = []
    longest_first = sorted(names, key=len, reverse=True)
    rest = text.strip()
    while rest:
        name = next((name for name in longest_first if _starts_with_word(rest, name)), "")
        number = _NUMBER.match(rest)
        operator = _OPERATOR.match(rest)
        number_length = number.end() if number else 0
        if name and len(name) >= number_length:  # a name may begin with digits
            tokens.append(_Affine(tuple(float(name == other) for other in names), 0.0))
            length = len(name)
        elif number:
            tokens.append(_Affine((0.0,) * len(names), float(number.group())))
            length = number_length
        elif operator:
            tokens.append(_SPELLINGS.get(operator.group(), operator.group()))
            length = operator.end()
        else:
            word = _OPERATOR.split(rest)[0].strip()
            if word == "%":
                raise ValueError("write amounts as plain numbers, in the units of the total")
            raise ValueError(f"'{word}' is not a component. {suggest(word, names)}")
        rest = rest[length:].lstrip()
    return tokens


def _starts_with_word(text: str, name: str) -> bool:
    """Whether `text` starts with `name`, and that does not end in the middle of a word."""
    across_its_end = text[len(name) - 1 : len(name) + 1]
    return text.startswith(name) and not re.fullmatch(r"\w\w", across_its_end)


class _Parser:
    """Recursive descent, with a method for each rule of the grammar."""

    def __init__(self, text: str, names: Sequence[str]) -> None:
        self.text = text.strip()
        self.zero = _Affine((0.0,) * len(names), 0.0)
        self.tokens = _tokens(text, names)[::-1]  # a stack, with the next token on top

    def constraints(self) -> list[Constraint]:
        sides = [self._sum(depth=0)]
        comparisons = []
        while self.tokens:
            comparison = self._take(*_COMPARISONS)
            if comparison is None:
                raise ValueError("expected +, -, <=, >= or = between its parts")
            comparisons.append(comparison)
            sides.append(self._sum(depth=0))
        if not 1 <= len(comparisons) <= 2:
            raise ValueError("write one or two comparisons, as in 'a + 2*b <= 0.8'")
        return [
            self._compared_with_zero(left - right, comparison)
            for comparison, (left, right) in zip(comparisons, pairwise(sides), strict=True)
        ]

    def _compared_with_zero(self, difference: _Affine, comparison: str) -> Constraint:
        if difference.is_constant:
            raise ValueError("it puts no limit on any component")
        numbers = (*difference.weights, difference.constant)
        if not all(number == 0 or 1 / LARGEST < abs(number) < LARGEST for number in numbers):
            raise ValueError("a number in it is too large or too small")
        low = -math.inf if comparison == "<=" else -difference.constant
        high = math.inf if comparison == ">=" else -difference.constant
        return Constraint(self.text, difference.weights, low, high)

    def _peek(self) -> _Token | None:
        return self.tokens[-1] if self.tokens else None

    def _take(self, *operators: str) -> str | None:
        """The next token, if it is one of these operators. Any other stays where it is."""
        token = self._peek()
        if isinstance(token, str) and token in operators:
            self.tokens.pop()
            return token
        return None

    def _sum(self, depth: int) -> _Affine:
        total = self.zero
        sign: str | None = self._take("+", "-") or "+"
        while sign:
            part = self._product(depth)
            total = total + part if sign == "+" else total - part
            sign = self._take("+", "-")
        return total

    def _product(self, depth: int) -> _Affine:
        value = self._atom(depth)
        while True:
            following = self._peek()
            component_follows = isinstance(following, _Affine) and not following.is_constant
            is_implied = value.is_constant and component_follows  # as in `2 b`
            operator = "*" if is_implied else self._take("*", "/")
            if operator is None:
                return value
            value = _linear_product(value, operator, self._atom(depth))

    def _atom(self, depth: int) -> _Affine:
        if depth < MAX_DEPTH and self._take("("):
            value = self._sum(depth + 1)
            if not self._take(")"):
                raise ValueError("a bracket is not closed")
            return value
        if not self.tokens:
            raise ValueError("expected a number or a component at its end")
        token = self.tokens.pop()
        if isinstance(token, str):
            raise ValueError(f"expected a number or a component before '{token}'")
        return token


def _linear_product(left: _Affine, operator: str, right: _Affine) -> _Affine:
    """`left` times or over `right`, if the result is linear."""
    if operator == "/" and right.is_constant:
        if right.constant == 0:
            raise ValueError("it divides by zero")
        return left / right.constant
    if operator == "*" and right.is_constant:
        return left * right.constant
    if operator == "*" and left.is_constant:
        return right * left.constant
    raise ValueError("it must be linear. Write a ratio such as a/b <= 2 as a <= 2*b")
