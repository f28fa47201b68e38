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

from robustmix.errors import suggest

MAX_LENGTH = 5000
MAX_DEPTH = 20
_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_OPERATOR = re.compile(r"<=|>=|==|[-+*/()<>=≤≥−]")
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


class _Parser:
    """A sum is a list: one weight for each component, then the constant."""

    def __init__(self, text: str, names: Sequence[str]) -> None:
        self.text, self.names = text, names
        self.tokens = self._tokens()[::-1]

    def constraints(self) -> list[Constraint]:
        sides, comparisons = [self._sum(0)], []
        while self.tokens:
            comparison = self.tokens.pop()
            if comparison not in ("<=", ">=", "="):
                raise ValueError("expected +, -, <=, >= or = between its parts")
            comparisons.append(comparison)
            sides.append(self._sum(0))
        if not 1 <= len(comparisons) <= 2:
            raise ValueError("write one or two comparisons, as in 'a + 2*b <= 0.8'")
        result = []
        for comparison, (left, right) in zip(comparisons, pairwise(sides), strict=True):
            *weights, constant = (a - b for a, b in zip(left, right, strict=True))
            if not any(weights):
                raise ValueError("it puts no limit on any component")
            if not all(v == 0 or 1e-100 < abs(v) < 1e100 for v in (*weights, constant)):
                raise ValueError("a number in it is too large or too small")
            low = -math.inf if comparison == "<=" else -constant
            high = math.inf if comparison == ">=" else -constant
            result.append(Constraint(self.text.strip(), tuple(weights), low, high))
        return result

    def _tokens(self) -> list[str | list[float]]:
        tokens: list[str | list[float]] = []
        longest_first = sorted(self.names, key=len, reverse=True)
        rest = self.text.strip()
        while rest:
            number, operator = _NUMBER.match(rest), _OPERATOR.match(rest)
            name = next((name for name in longest_first if _starts_with_word(rest, name)), "")
            if name and len(name) >= (number.end() if number else 0):
                tokens.append([float(name == other) for other in self.names] + [0.0])
                used = len(name)
            elif number:
                tokens.append([0.0] * len(self.names) + [float(number.group())])
                used = number.end()
            elif operator:
                tokens.append(_SPELLINGS.get(operator.group(), operator.group()))
                used = operator.end()
            else:
                word = _OPERATOR.split(rest)[0].strip()
                if word == "%":
                    raise ValueError("write amounts as plain numbers, in the units of the total")
                raise ValueError(f"'{word}' is not a component. {suggest(word, self.names)}")
            rest = rest[used:].lstrip()
        return tokens

    def _take(self, *operators: str) -> str | None:
        top = self.tokens[-1] if self.tokens else None
        if isinstance(top, str) and top in operators:
            self.tokens.pop()
            return top
        return None

    def _sum(self, depth: int) -> list[float]:
        total = [0.0] * (len(self.names) + 1)
        sign: str | None = self._take("+", "-") or "+"
        while sign:
            part = self._product(depth)
            total = [a + b if sign == "+" else a - b for a, b in zip(total, part, strict=True)]
            sign = self._take("+", "-")
        return total

    def _product(self, depth: int) -> list[float]:
        value = self._atom(depth)
        while True:
            following = self.tokens[-1] if self.tokens else None
            implied = isinstance(following, list) and any(following[:-1]) and not any(value[:-1])
            operator = self._take("*", "/")
            if not (operator or implied):
                return value
            other = self._atom(depth)
            if any(other[:-1]) and (operator == "/" or any(value[:-1])):
                raise ValueError("it must be linear. Write a ratio such as a/b <= 2 as a <= 2*b")
            if operator == "/":
                if other[-1] == 0:
                    raise ValueError("it divides by zero")
                value = [v / other[-1] for v in value]
            else:
                value, factor = (other, value[-1]) if any(other[:-1]) else (value, other[-1])
                value = [v * factor for v in value]

    def _atom(self, depth: int) -> list[float]:
        if depth < MAX_DEPTH and self._take("("):
            value = self._sum(depth + 1)
            if not self._take(")"):
                raise ValueError("a bracket is not closed")
            return value
        token = self.tokens.pop() if self.tokens else ""
        if isinstance(token, str):
            raise ValueError(
                "expected a number or a component " + (f"before '{token}'" if token else "at its end")
            )
        return token


def _starts_with_word(text: str, name: str) -> bool:
    return text.startswith(name) and not re.fullmatch(r"\w\w", text[len(name) - 1 : len(name) + 1])
