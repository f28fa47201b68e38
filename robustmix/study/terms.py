"""Model terms: their grammar, their one spelling, their columns, and the Scheffé families of them."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from math import comb

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError, suggest
from robustmix.study.layout import Layout

MAX_DEGREE = 8
MAX_TERMS = 50_000
MIXTURE_MODELS = ("linear", "quadratic", "special_cubic", "cubic")
PROCESS_MODELS = ("linear", "interaction", "quadratic")


@dataclass(frozen=True, order=True)
class Term:
    """A product of slots, sorted and with repeats, times one optional difference of two components."""

    slots: tuple[int, ...] = ()
    difference: tuple[int, ...] = ()

    @property
    def degree(self) -> int:
        return len(self.slots) + bool(self.difference)

    def __mul__(self, other: "Term") -> "Term":
        return Term(tuple(sorted(self.slots + other.slots)), self.difference or other.difference)

    def split(self, layout: Layout) -> tuple["Term", "Term"]:
        """The part in the components, and the part in the other variables."""
        count = sum(slot < layout.size for slot in self.slots)
        return Term(self.slots[:count], self.difference), Term(self.slots[count:])

    def monomials(self) -> dict[tuple[int, ...], float]:
        """The term with its difference multiplied out."""
        if not self.difference:
            return {self.slots: 1.0}
        return {tuple(sorted((*self.slots, i))): s for i, s in zip(self.difference, (1.0, -1.0), strict=True)}

    def parents(self) -> set["Term"]:
        """The terms one degree lower that this term builds on."""
        lower = {Term(self.slots)} if self.difference else set()
        return lower | {
            Term(self.slots[:i] + self.slots[i + 1 :], self.difference)
            for i, slot in enumerate(self.slots)
            if slot not in self.difference
        }

    def spell(self, layout: Layout) -> str:
        blend, rest = self.split(layout)
        parts = _powers(blend.slots, layout)
        if self.difference:
            parts.append("({}-{})".format(*(layout.slots[i] for i in self.difference)))
        return ":".join(parts + _powers(rest.slots, layout)) or "1"


CONSTANT = Term()


def _powers(slots: Sequence[int], layout: Layout) -> list[str]:
    return [f"{layout.slots[i]}" + (f"^{n}" if n > 1 else "") for i, n in Counter(slots).items()]


def parse_term(text: str, layout: Layout) -> tuple[list[Term], float]:
    """The terms that `text` stands for, and their sign.

    A categorical factor without a level stands for each of its levels but the first. The sign is -1
    when a difference is written against the study's order.
    """
    if text.strip() == "1":
        return [CONSTANT], 1.0
    spellings: dict[str, tuple[int, ...]] = {str(slot): (index,) for index, slot in enumerate(layout.slots)}
    spellings |= {name: slots[1:] or slots for name, slots in layout.by_name.items()}
    choices: list[tuple[int, ...]] = []
    difference: tuple[int, ...] = ()
    for part in (part.strip() for part in text.split(":")):
        raised = None if part in spellings else re.fullmatch(r"(.*)\^\s*([1-9][0-9]{0,3})", part, re.DOTALL)
        name, power = (raised[1].strip(), int(raised[2])) if raised else (part, 1)
        if name in spellings:
            choices += [spellings[name]] * power
        elif (pair := _difference(part, layout)) and not difference:
            difference = pair
        else:
            raise InputError(
                f"the term '{text[:200]}' has '{part[:200]}', which is not a variable of the study. "
                f"{suggest(name, spellings)} Terms look like 1, a, a:b:z, a:z^2 and a:b:(a-b)."
            )
        if len(choices) + bool(difference) > MAX_DEGREE:
            raise InputError(f"the term '{text[:200]}' is over the limit of degree {MAX_DEGREE}. Remove it.")
    categories = [layout.slots[c[0]].name for c in choices if layout.slots[c[0]].level is not None]
    if len(set(categories)) < len(categories):
        raise InputError(f"the term '{text}' has a categorical variable twice, or its power. Write it once.")
    _check_count(int(np.prod([len(choice) for choice in choices], dtype=float)))
    ordered = tuple(sorted(difference))
    return [
        Term(tuple(sorted(s)), ordered) for s in product(*choices)
    ], 1.0 if ordered == difference else -1.0


def _difference(part: str, layout: Layout) -> tuple[int, ...]:
    components = {layout.slots[index].name: index for index in range(layout.size)}
    if part.startswith("(") and part.endswith(")") and len(part) < 1000:
        for dash in re.finditer("[-−]", part):
            first, second = part[1 : dash.start()].strip(), part[dash.end() : -1].strip()
            if first != second and first in components and second in components:
                return components[first], components[second]
    return ()


def columns(terms: Sequence[Term], coded: Array) -> Array:
    """The terms' values at each row of `coded`, one column a term."""
    by_slot = np.ascontiguousarray(coded.T)
    matrix = np.ones((len(terms), len(coded)))
    for row, term in zip(matrix, terms, strict=True):
        for slot in term.slots:
            row *= by_slot[slot]
        if term.difference:
            row *= by_slot[term.difference[0]] - by_slot[term.difference[1]]
    return matrix.T


def scheffe(layout: Layout, model: str) -> list[Term]:
    """Scheffé's polynomial of this name."""
    rank, every = MIXTURE_MODELS.index(model), [i for i in range(layout.size) if not layout.slots[i].held]
    terms = [Term(slots) for order in range(1, min(rank, 2) + 2) for slots in combinations(every, order)]
    return terms + ([Term(pair, pair) for pair in combinations(every, 2)] if model == "cubic" else [])


def process_terms(layout: Layout, model: str, *, every_level: bool = False) -> list[Term]:
    """The polynomial of this name in the noise and process variables, the constant first.

    A categorical factor's first level is the baseline, unless `every_level` asks for all of them.
    """
    groups = [
        slots if every_level else slots[1:] or slots
        for slots in layout.by_name.values()
        if layout.slots[slots[0]].kind in ("noise", "process")
    ]
    _check_count(comb(sum(map(len, groups)), 1 if model == "linear" else 2))
    terms = [CONSTANT] + [Term((slot,)) for group in groups for slot in group]
    if model != "linear":
        terms += [Term(pair) for first, second in combinations(groups, 2) for pair in product(first, second)]
    if model == "quadratic":
        terms += [Term(group * 2) for group in groups if layout.slots[group[0]].level is None]
    return terms


def block_terms(layout: Layout) -> list[Term]:
    """An indicator for each block but the first."""
    groups = [slots for slots in layout.by_name.values() if layout.slots[slots[0]].kind == "block"]
    return [Term((slot,)) for group in groups for slot in group[1:]]


def crossed(blend: Sequence[Term], process: Sequence[Term]) -> list[Term]:
    _check_count(len(blend) * len(process))
    return [first * second for second in process for first in blend]


def named_model(name: str, layout: Layout) -> list[Term]:
    """The terms of "constant", of a Scheffé model, or of one crossed as in "quadratic x linear"."""
    if name == "constant":
        return [CONSTANT]
    blend, cross, process = (part.strip() for part in name.replace("×", " x ").partition(" x "))
    if blend not in MIXTURE_MODELS or (cross and process not in PROCESS_MODELS):
        raise InputError(
            f"'{name}' is not a model's name. Choose constant, {', '.join(MIXTURE_MODELS)}, or one crossed "
            'with the noise and process variables, as in "quadratic x linear". A list gives single terms.'
        )
    return crossed(scheffe(layout, blend), process_terms(layout, process) if cross else [CONSTANT])


def in_search_order(terms: Iterable[Term], layout: Layout) -> list[Term]:
    """Simplest first, then by name, so that a tie between terms does not depend on the study's order."""
    names = [str(slot) for slot in layout.slots]
    return sorted(terms, key=lambda t: (t.degree, bool(t.difference), sorted(names[i] for i in t.slots)))


def _check_count(count: int) -> None:
    if count > MAX_TERMS:
        raise InputError(
            f"that makes {count} terms, over the limit of {MAX_TERMS}. Ask for a lower order, such as "
            '"quadratic" in the mixture and "linear" in the process, or list the terms.'
        )
