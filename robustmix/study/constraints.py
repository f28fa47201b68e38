"""The grammar of constraints, such as `folke + 2*tjalve <= 1.4` or `0.35 <= water/(cement + slag) <= 0.5`.

    constraint := sum (comparison sum){1,2}
    sum        := [+|-] product ((+|-) product)*
    product    := power ([*|/] power)*           the * may be left out after a number
    power      := atom [^ whole number]
    atom       := number | name | ( sum )

A name is a component's, a property's or a group's. It is matched whole, the longest first, so names may hold
spaces and symbols.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from robustmix.errors import suggest
from robustmix.study.rational import MOST_FACTORS, Affine, Ratio
from robustmix.values import LARGEST

MAX_LENGTH = 5000
MAX_DEPTH = 20  # of brackets: the parser recurses into each
_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_OPERATOR = re.compile(r"<=|>=|==|\*\*|[-+*/^()<>=≤≥−×]")
_COMPARISONS = ("<=", ">=", "=")
_SPELLINGS = {"<": "<=", "≤": "<=", ">": ">=", "≥": ">=", "==": "=", "−": "-", "×": "*", "**": "^"}
_ADVICE = {
    "%": "write plain numbers: an amount in the units of the total, and a ratio as 0.4 for 40%",
    ",": "write decimals with a point, as in 0.45, and each rule as a text of its own",
    ":": "write a ratio with /, as in water/cement <= 0.5",
    "±": "write a range with two comparisons, as in 0.4 <= water/cement <= 0.5",
}
_ON_COST = "the blend's cost is limited by max_cost, under [optimize]"
_CANCELLED = 1e-12  # of the terms' sizes: a smaller sum is rounding error


class Side(NamedTuple):
    """One side of a comparison, and where it starts and ends in the constraint's text."""

    value: Ratio
    start: int
    end: int


@dataclass(frozen=True)
class Constraint:
    """left `comparison` right, in the study's units.

    Multiplied out, it is low <= weights · amounts + the products <= high, if its denominators are positive.
    """

    text: str
    left: Side
    comparison: str
    right: Side

    @cached_property
    def difference(self) -> Ratio:
        return self.left.value + -self.right.value

    @property
    def is_plain(self) -> bool:
        """Whether it has neither a ratio nor a product."""
        return not (self.difference.denominators or self.difference.numerator.products)

    @property
    def weights(self) -> tuple[float, ...]:
        return self.difference.numerator.linear.weights

    @property
    def low(self) -> float:
        return -math.inf if self.comparison == "<=" else -self.difference.numerator.linear.constant

    @property
    def high(self) -> float:
        return math.inf if self.comparison == ">=" else -self.difference.numerator.linear.constant

    def with_number_last(self) -> "Constraint":
        """The same rule, turned round if its left side is a number."""
        if not self.left.value.is_constant:
            return self
        turned = {"<=": ">=", ">=": "<=", "=": "="}[self.comparison]
        return Constraint(self.text, self.right, turned, self.left)


def parse_constraint(
    text: str, names: Sequence[str], sums: Mapping[str, Sequence[float]] | None = None
) -> list[Constraint]:
    """One `Constraint` for each comparison in `text`. Raises ValueError, with the fix.

    `names` are the components. `sums` has each property's and group's weights on their amounts.
    """
    symbols = {name: Affine(tuple(float(name == other) for other in names)) for name in names}
    symbols |= {name: Affine(tuple(weights)) for name, weights in (sums or {}).items()}
    try:
        if len(text) > MAX_LENGTH:
            raise ValueError(f"it is over {MAX_LENGTH} characters long")
        return _Parser(text.strip(), symbols, len(names)).constraints()
    except ValueError as error:
        raise ValueError(f"mixture.constraints: cannot read '{text[:200]}': {error}") from None


class _Token(NamedTuple):
    """An operator, or else a number's or a name's value."""

    operator: str | None
    value: Affine | None
    is_name: bool
    start: int
    end: int


def _tokens(text: str, symbols: Mapping[str, Affine], size: int) -> list[_Token]:
    tokens = []
    longest_first = sorted(symbols, key=len, reverse=True)
    rest = text
    while rest:
        start = len(text) - len(rest)
        name = next((name for name in longest_first if _starts_with_word(rest, name)), "")
        number = _NUMBER.match(rest)
        operator = _OPERATOR.match(rest)
        number_length = number.end() if number else 0
        if name and len(name) >= number_length:  # a name may begin with digits
            token = _Token(None, symbols[name], True, start, start + len(name))
        elif number:
            value = Affine((0.0,) * size, float(number.group()))
            token = _Token(None, value, False, start, start + number_length)
        elif operator:
            spelling = _SPELLINGS.get(operator.group(), operator.group())
            token = _Token(spelling, None, False, start, start + operator.end())
        else:
            word = _OPERATOR.split(rest)[0].strip()
            if advice := _ADVICE.get(word[0]) or (word == "cost" and _ON_COST):
                raise ValueError(advice)
            kinds = "a component" if len(symbols) == size else "a component, a property or a group"
            raise ValueError(f"'{word}' is not {kinds}. {suggest(word, symbols)}")
        tokens.append(token)
        rest = text[token.end :].lstrip()
    return tokens


def _starts_with_word(text: str, name: str) -> bool:
    """Whether `text` starts with `name`, and that does not end in the middle of a word."""
    across_its_end = text[len(name) - 1 : len(name) + 1]
    return text.startswith(name) and not re.fullmatch(r"\w\w", across_its_end)


class _Parser:
    """Recursive descent, with a method for each rule of the grammar."""

    def __init__(self, text: str, symbols: Mapping[str, Affine], size: int) -> None:
        self.text = text
        self.zero = Ratio.of(Affine((0.0,) * size))
        self.tokens = _tokens(text, symbols, size)[::-1]  # a stack, with the next token on top
        self.read_to = 0

    def constraints(self) -> list[Constraint]:
        sides = [self._side()]
        comparisons = []
        while self.tokens:
            comparison = self._take(*_COMPARISONS)
            if comparison is None:
                raise ValueError("expected +, -, *, /, <=, >= or = between its parts")
            comparisons.append(comparison)
            sides.append(self._side())
        if not 1 <= len(comparisons) <= 2:
            raise ValueError("write one or two comparisons, as in 'a + 2*b <= 0.8'")
        constraints = [
            _checked(Constraint(self.text, left, comparison, right))
            for comparison, (left, right) in zip(comparisons, pairwise(sides), strict=True)
        ]
        # Studies of version 1 could have any chain of plain sums, and must still open.
        if not all(each.is_plain for each in constraints):
            _require_ordered_chain(sides, comparisons)
        return constraints

    def _next(self) -> _Token:
        token = self.tokens.pop()
        self.read_to = token.end
        return token

    def _take(self, *operators: str) -> str | None:
        """The next token, if it is one of these operators. Any other stays where it is."""
        if self.tokens and self.tokens[-1].operator in operators:
            return self._next().operator
        return None

    def _side(self) -> Side:
        start = self.tokens[-1].start if self.tokens else len(self.text)
        value = self._sum(depth=0)
        return Side(value, start, self.read_to)

    def _sum(self, depth: int) -> Ratio:
        total = self.zero
        sign: str | None = self._take("+", "-") or "+"
        while sign:
            part = self._product(depth)
            total = total + (part if sign == "+" else -part)
            sign = self._take("+", "-")
        return total

    def _product(self, depth: int) -> Ratio:
        value = self._power(depth)
        while True:
            is_implied = value.is_constant and bool(self.tokens) and self.tokens[-1].is_name  # as in `2 b`
            operator = "*" if is_implied else self._take("*", "/")
            if operator is None:
                return value
            other = self._power(depth)
            value = value * other if operator == "*" else value / other

    def _power(self, depth: int) -> Ratio:
        base = self._atom(depth)
        if not self._take("^"):
            return base
        exponent = self._atom(depth)
        times = exponent.numerator.linear.constant
        if not exponent.is_constant or times not in range(1, MOST_FACTORS + 1):
            raise ValueError(f"a power must be a whole number from 1 to {MOST_FACTORS}")
        value = base
        for _ in range(int(times) - 1):
            value = value * base
        return value

    def _atom(self, depth: int) -> Ratio:
        if depth < MAX_DEPTH and self._take("("):
            value = self._sum(depth + 1)
            if not self._take(")"):
                raise ValueError("a bracket is not closed")
            return value
        if not self.tokens:
            raise ValueError("expected a number or a component at its end")
        token = self._next()
        if token.value is None:
            raise ValueError(f"expected a number or a component before '{token.operator}'")
        return Ratio.of(token.value)


def _require_ordered_chain(sides: Sequence[Side], comparisons: Sequence[str]) -> None:
    """Between two numbers, a quantity has a range: both signs face one way, and the numbers are in order."""
    if len(comparisons) < 2 or not (sides[0].value.is_constant and sides[-1].value.is_constant):
        return
    first, last = (side.value.numerator.linear.constant for side in (sides[0], sides[-1]))
    is_in_order = first <= last if comparisons[0] == "<=" else first >= last
    if comparisons[0] != comparisons[1] or not is_in_order:
        low, high = sorted([first, last])
        raise ValueError(f"it gives no range. Write it as {low:g} <= ... <= {high:g}")


def _checked(constraint: Constraint) -> Constraint:
    numerator = constraint.difference.numerator
    sums = [numerator.linear, *(factor for factors in numerator.products for factor in factors)]
    numbers = [number for each in sums for number in (*each.weights, each.constant)]
    # The product of the largest numbers that a product's factors may have is still a float.
    largest = LARGEST if constraint.is_plain else LARGEST ** (1 / MOST_FACTORS)
    if not all(number == 0 or 1 / largest < abs(number) < largest for number in numbers):
        raise ValueError("a number in it is too large or too small")
    if constraint.is_plain and numerator.is_constant:
        raise ValueError("it puts no limit on any component")
    if _has_cancelled(constraint):
        raise ValueError("its two sides are always equal, so it puts no limit on any component")
    if numerator.is_constant:
        raise ValueError("multiplied out, it has no component left, so it puts no limit on any")
    return constraint


def _has_cancelled(constraint: Constraint) -> bool:
    """Whether the difference is zero, as that of a*b and b*a is. No other is at arbitrary amounts."""
    amounts = [math.sqrt(2 + index) % 1 + math.pi / (3 + index) for index in range(len(constraint.weights))]
    values = [
        math.prod(factor.at(amounts) for factor in term) for term in constraint.difference.numerator.terms
    ]
    return not constraint.is_plain and abs(sum(values)) <= _CANCELLED * sum(map(abs, values))
