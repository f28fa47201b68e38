"""Models with a smooth correction that is made up, and their moments by brute force."""

import itertools
from dataclasses import replace

import numpy as np

import robustmix as rm
from robustmix.jmmd.kernel import Metric, RadialBasis
from robustmix.moments.correction import Correction, Doubt
from robustmix.study.terms import CONSTANT, Term
from tests.support import INVERSES, VARIANCES


def with_correction(model, size=1.0, bumps=12, seed=0):
    """The model with a random correction of about this size in its response y, and a doubt to match."""
    rng = np.random.default_rng(seed)
    layout = model.layout
    inputs = tuple(layout.of_kind("component", "process"))
    is_component = np.array(inputs) < layout.size
    metric = Metric(inputs, np.where(is_component, 1.5, 0.5), 0.5 * is_component, np.full(len(inputs), 0.05))
    places = layout.anywhere(bumps)
    basis = RadialBasis(metric, metric(places), 1.5)
    factors = (CONSTANT, *(Term((slot,)) for slot in layout.of_kind("noise")))
    weights = size * rng.normal(size=(len(factors), bumps)) / np.sqrt(bumps)

    fitted = model.fitted["y"]
    features = len(fitted.mean.terms) + weights.size
    doubt = Doubt(
        terms=fitted.mean.terms,
        root=size * rng.normal(size=(features, features)) / features,
        factors=factors,
        leftover=tuple(size**2 * rng.uniform(0.05, 0.1, len(factors))),
        basis=basis,
        whitener=np.linalg.inv(np.linalg.cholesky(basis(places) + 1e-8 * np.eye(bumps))),
    )
    mean = replace(fitted.mean, correction=Correction(basis, factors, weights))
    return changed(model, mean=mean, doubt=doubt)


def changed(model, **fields):
    """The model with these fields of y's fit."""
    return rm.Model(model.study, {"y": replace(model.fitted["y"], **fields)}, model.runs, model.notices)


def hermite(mean, sd, order=24):
    nodes, weights = np.polynomial.hermite_e.hermegauss(order)
    return mean + sd * nodes, weights / weights.sum()


def legendre(low, high, order=24):
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return low + (high - low) * (nodes + 1) / 2, weights / 2


def batches(model, point, **rules):
    """Coded points and their weights, with each variable in `rules` at every one of its values."""
    values = itertools.product(*(nodes for nodes, _ in rules.values()))
    coded = np.array([model.layout.code(point | dict(zip(rules, each, strict=True))) for each in values])
    blends = coded[:, : model.layout.size]
    blends /= blends.sum(axis=1, keepdims=True)
    return coded, np.prod(list(itertools.product(*(weights for _, weights in rules.values()))), axis=1)


def moments_over(model, coded, weights):
    """E(Y) and Var(Y), from the conditional model alone."""
    response = model.study.response["y"]
    fitted = model.fitted["y"]
    mu = INVERSES[response.link_name](fitted.mean(coded))
    residual = np.exp(fitted.dispersion(coded)) * VARIANCES[response.family](mu) / (response.trials or 1)
    mean = weights @ mu
    return mean, weights @ ((mu - mean) ** 2 + residual)
