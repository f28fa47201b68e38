"""A random mixture, with its noise variables and process settings."""

import numpy as np

from tests.independent.region import Region

# The name of the thin, potent additive, where there is one.
ADDITIVE = "add"


def pick(rng: np.random.Generator, choices):
    """One of the choices, as the Python object that it is."""
    return choices[rng.integers(len(choices))]


def decades(rng: np.random.Generator, low: float, high: float) -> float:
    """A number between 10^low and 10^high, uniform in its logarithm."""
    return 10 ** rng.uniform(low, high)


def short(value: float) -> float:
    """The value as a person would type it."""
    return float(f"{value:.4g}")


def draw_mixture(rng: np.random.Generator) -> dict:
    """A mixture whose own rules leave a choice of blends."""
    while True:
        mixture = _mixture(rng)
        blends = Region({"mixture": mixture}).sample(rng, 200, stepped="step" in mixture)
        if len(np.unique(np.round(blends, 9), axis=0)) >= 5:
            return mixture


def _mixture(rng: np.random.Generator) -> dict:
    size = pick(rng, [3, 3, 4, 4, 5, 6])
    total = pick(rng, [1, 1, 100, 100, 1000, 2.5, 60, 0.8])
    thin = rng.random() < 0.3
    price_unit = pick(rng, [1, 1, 1, 1e-4, 1e5])

    components = {}
    for name in "abcdef"[: size - thin]:
        component = {"cost": short(price_unit * decades(rng, -0.5, 1))}
        if rng.random() < 0.3:
            component["min"] = short(total * round(rng.uniform(0.02, 0.7 / size), 3))
        if rng.random() < 0.4:
            component["max"] = short(total * round(rng.uniform(0.3, 0.9), 2))
        components[name] = component
    if size >= 5 and rng.random() < 0.15:
        components["d"] = {"cost": components["d"]["cost"], "fixed": short(total * 0.1)}

    steps = [4, 5, 10, 10, 20, 20, 40, 50, 100, 200, 1000, 10_000]
    if thin:
        share = pick(rng, [5e-4, 1e-3, 5e-3])
        components[ADDITIVE] = {"cost": short(price_unit * decades(rng, 1, 3)), "max": short(total * share)}
        if rng.random() < 0.5:
            components[ADDITIVE]["min"] = short(total * share / 5)
        steps = [round(across / share) for across in (2, 5, 10, 50)]

    mixture = {"total": total, "components": components}
    if rng.random() < 0.4:
        mixture["step"] = total / pick(rng, steps)
    if rng.random() < 0.25:
        mixture["max_components"] = int(rng.integers(2, size))
    if rng.random() < 0.35:
        bulk = [name for name in components if name != ADDITIVE]
        mixture["constraints"] = [_constraint(rng, bulk, total) for _ in range(pick(rng, [1, 1, 2]))]
    if rng.random() < 0.25:
        _add_dosing_error(rng, components, total)
    return mixture


def _constraint(rng: np.random.Generator, names: list[str], total: float) -> str:
    first, second = rng.choice(names, 2, replace=False)
    weight = pick(rng, [0.5, 2, 3])
    amount = short(total * rng.uniform(0.2, 0.8))
    forms = [
        f"{first} + {weight}*{second} <= {amount}",
        f"{first} + {weight}*{second} >= {amount}",
        f"{first} - {second} <= {short(amount / 3)}",
        f"{first} >= {weight}*{second}",
        f"{short(amount / 2)} <= {first} + {second} <= {amount}",
        f"{first} = {weight}*{second}",
    ]
    return pick(rng, forms)


def _add_dosing_error(rng: np.random.Generator, components: dict, total: float) -> None:
    """At most two components are dosed with error, which keeps the product rule small."""
    names = [str(name) for name in rng.choice(list(components), pick(rng, [1, 2]), replace=False)]
    if ADDITIVE in components and ADDITIVE not in names:
        names[0] = ADDITIVE
    for name in names:
        if name == ADDITIVE:
            components[name]["sd"] = short(components[name]["max"] * rng.uniform(0.01, 0.1))
        else:
            components[name]["sd"] = short(total * decades(rng, -3.3, -2))


def _coding(rng: np.random.Generator) -> tuple[dict, float, float]:
    """A variable's `low` and `high`, with their midpoint and half their distance."""
    low, high = pick(rng, [(-1, 1), (10, 30), (150, 210), (0.002, 0.004)])
    return {"low": low, "high": high}, (low + high) / 2, (high - low) / 2


def draw_noise(rng: np.random.Generator) -> dict:
    if rng.random() < 0.2:
        noise = {"z1": _noise(rng, "normal"), "z2": _noise(rng, "normal")}
        noise["z1"]["correlation"] = {"z2": round(rng.uniform(-0.9, 0.9), 2)}
        return noise
    shapes = ["uniform", "triangular", "discrete", "normal"]
    return {f"z{i + 1}": _noise(rng, pick(rng, shapes)) for i in range(pick(rng, [0, 1, 1, 1, 1, 2, 2]))}


def _noise(rng: np.random.Generator, distribution: str) -> dict:
    noise, middle, half = _coding(rng)
    noise["distribution"] = distribution

    def between(low: float, high: float) -> float:
        return short(middle + half * rng.uniform(low, high))

    if distribution == "normal":
        noise["sd"] = short(half * rng.uniform(0.15, 0.55))
        if rng.random() < 0.5:
            noise["mean"] = between(-0.3, 0.3)
    elif distribution == "discrete":
        noise["values"] = [between(-1, -0.5), between(-0.3, 0.3), between(0.5, 1)]
        if rng.random() < 0.6:
            noise["probabilities"] = pick(rng, [[0.2, 0.5, 0.3], [0.9, 0.08, 0.02]])
    elif distribution == "triangular":
        noise |= {"min": between(-1, -0.6), "mode": between(-0.5, 0.5), "max": between(0.6, 1)}
    elif rng.random() < 0.5:
        noise |= {"min": between(-1, -0.3), "max": between(0.3, 1)}
    return noise


def draw_process(rng: np.random.Generator) -> dict:
    process = {}
    for name in ["t1", "t2"][: pick(rng, [0, 0, 0, 0, 0, 0, 1, 1, 1, 2])]:
        setting, middle, half = _coding(rng)
        if rng.random() < 0.3:
            setting["max"] = short(middle + half * rng.uniform(0, 0.8))
        elif rng.random() < 0.1:
            setting["fixed"] = short(middle + half * rng.uniform(-0.8, 0.8))
        # Only the first may stray, which keeps the product rule small.
        if name == "t1" and rng.random() < 0.5:
            setting["sd"] = short(half * rng.uniform(0.02, 0.15))
        process[name] = setting
    if rng.random() < 0.25:
        process["oven"] = {"levels": ["deck", "rack", "tunnel"][: pick(rng, [2, 3])]}
    return process
