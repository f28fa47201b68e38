"""A constraint's text, multiplied out into polynomials in the amounts."""

import ast
import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

# The coefficient of each product of components. A product is their sorted indices, and () is the constant.
Polynomial = dict[tuple[int, ...], float]
Ratio = tuple[Polynomial, Polynomial]

ONE: Polynomial = {(): 1.0}


def linear(coefficients) -> Polynomial:
    return {(i,): float(value) for i, value in enumerate(coefficients) if value}


def terms_at(polynomial: Polynomial, amounts: np.ndarray) -> np.ndarray:
    """Each term's value, along a first axis. The components are along the last axis of `amounts`."""
    return np.array([value * amounts[..., list(key)].prod(axis=-1) for key, value in polynomial.items()])


def _plus(first: Polynomial, second: Polynomial, sign: float) -> Polynomial:
    total = defaultdict(float, first)
    for key, value in second.items():
        total[key] += sign * value
    return {key: value for key, value in total.items() if value}


def _times(first: Polynomial, second: Polynomial) -> Polynomial:
    total = defaultdict(float)
    for left, one in first.items():
        for right, other in second.items():
            total[tuple(sorted(left + right))] += one * other
    return dict(total)


def _added(first: Ratio, second: Ratio, sign: float) -> Ratio:
    (top, bottom), (other_top, other_bottom) = first, second
    if bottom == other_bottom:
        return _plus(top, other_top, sign), bottom
    return _plus(_times(top, other_bottom), _times(other_top, bottom), sign), _times(bottom, other_bottom)


def _ratio(node: ast.expr, meanings: dict[str, Polynomial]) -> Ratio:
    match node:
        case ast.Constant(value):
            return {(): float(value)}, ONE
        case ast.Name(name):
            return meanings[name], ONE
        case ast.UnaryOp(ast.USub(), operand):
            top, bottom = _ratio(operand, meanings)
            return _plus({}, top, -1), bottom
        case ast.BinOp(left, ast.Pow(), ast.Constant(power)):
            product = left
            for _ in range(power - 1):
                product = ast.BinOp(product, ast.Mult(), left)
            return _ratio(product, meanings)
        case ast.BinOp(left, ast.Add() | ast.Sub() as operator, right):
            sign = 1 if isinstance(operator, ast.Add) else -1
            return _added(_ratio(left, meanings), _ratio(right, meanings), sign)
        case ast.BinOp(left, ast.Mult() | ast.Div() as operator, right):
            first = _ratio(left, meanings)
            second = _ratio(right, meanings)[:: 1 if isinstance(operator, ast.Mult) else -1]
            return _times(first[0], second[0]), _times(first[1], second[1])
    raise ValueError(f"not a sum, product or ratio: {ast.unparse(node)}")


def multiplied_out(text: str, meanings: dict[str, Polynomial], inside: np.ndarray) -> Iterator[Polynomial]:
    """The polynomials that the constraint keeps at or below 0.

    A denominator has one sign over the region, which is read at the amounts `inside` it.
    """
    parts = re.split(r"(<=|>=|=)", text.replace("^", "**"))
    sides = [_ratio(ast.parse(side.strip(), mode="eval").body, meanings) for side in parts[::2]]
    for left, relation, right in zip(sides[:-1], parts[1::2], sides[1:], strict=True):
        top, bottom = _added(left, right, -1)
        turned = -1 if terms_at(bottom, inside).sum() < 0 else 1
        for sign in {"<=": [1], ">=": [-1], "=": [1, -1]}[relation]:
            yield _plus({}, top, sign * turned)
