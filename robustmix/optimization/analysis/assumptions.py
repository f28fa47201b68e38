"""What a recommendation takes for granted, in words."""

from robustmix.display import exact, number
from robustmix.errors import listed
from robustmix.model.coverage import noise_warnings
from robustmix.moments.distributions import Distribution
from robustmix.moments.variation import noise_distributions
from robustmix.optimization.formulation import Question, main_response
from robustmix.optimization.geometry import geometry
from robustmix.study.sections import Noise
from robustmix.study.terms import CONSTANT


def stated(question: Question) -> tuple[list[str], list[str]]:
    """The assumptions, and those of them that the user did not choose and should be warned of."""
    model, study = question.model, question.study
    assumptions, warnings = [], noise_warnings(model)
    for name, distribution in noise_distributions(model.study).items():
        noise = model.study.noise[name]
        if not any(_uses(question, response, name) for response in study.response):
            assumptions.append(f"{name} is in no model, so it is taken to have no effect.")
            continue
        assumptions.append(f"In production, {name} is {_described(noise, distribution)}.")
        assumptions += [
            f"{name} and {other} have correlation {exact(r)}." for other, r in noise.correlation.items()
        ]
        if noise.distribution is None and noise.shape == "uniform":
            warnings.append(
                f"The study gives no distribution for {name}, so it is assumed uniform. The recipe depends on"
                " that: set `distribution`."
            )
        elif noise.distribution is None and noise.shape == "normal" and _needs_shape(question, name):
            warnings.append(
                f"The model needs more of {name} than its mean and SD, so it is assumed normal. Set"
                " `distribution` if it is not."
            )
    if len(study.noise) > 1:
        linked = any(noise.correlation for noise in study.noise.values())
        assumptions.append(
            "The noise variables are " + ("otherwise " if linked else "") + "independent of one another."
        )
    assumptions += _dosing(question)
    assumptions += [
        f"Predictions average over the blocks of {name}, and leave out the differences between them."
        for name in study.block
    ]
    warnings += _faint_dispersion(question)
    for name, response in study.response.items():
        if response.family == "binomial":
            assumptions.append(
                f"{name} is a proportion of {exact(model.trials(name))} trials. `future_trials` changes that."
            )
        if response.spec is not None:
            assumptions.append(
                f"The chance out of specification and Cpk take {name} to be normally distributed."
            )
            if response.family != "normal":
                warnings.append(
                    f"{name} is {response.family}, and so skewed, but its chance out of specification assumes"
                    " a normal distribution. Take it as rough."
                )
    if study.optimize.moments == "delta":
        warnings.append("The moments are the delta method's first-order approximations, as the study asks.")
    assumptions.append(
        "The models are taken as true. The SD is from batch to batch, and leaves out the error in their"
        " coefficients."
    )
    return assumptions, warnings


def implied_bounds(question: Question) -> tuple[dict[str, list[float]], list[str]]:
    """The range of each component that the other rules narrow, and a warning where a stated bound
    is out of reach.
    """
    region, mixture = question.problem.space.region, question.study.mixture
    shape, ranges, unreachable = geometry(region), {}, []
    for index, (name, component) in enumerate(mixture.components.items() if shape else ()):
        assert shape is not None
        ends = [float(f"{end[index] * mixture.total:z.9g}") for end in (shape.lower, shape.upper)]
        raised, lowered = (
            shape.lower[index] > region.bounds[0][index] + 1e-8,
            shape.upper[index] < region.bounds[1][index] - 1e-8,
        )
        if raised or lowered:
            ranges[name] = ends
        if (raised and component.min is not None) or (lowered and component.max is not None):
            unreachable.append(f"{name} {ends[0]:.6g} to {ends[1]:.6g}")
    return ranges, (
        [f"The other rules tighten some bounds. The ranges in effect are: {listed(unreachable)}."]
        if unreachable
        else []
    )


def _described(noise: Noise, distribution: Distribution) -> str:
    unit = f" {noise.unit}" if noise.unit else ""
    moments = f"mean {distribution.mean:z.5g}{unit} and SD {distribution.sd:.4g}"
    low, high = (f"{end:z.5g}" for end in distribution.support)
    if not distribution.sd:
        return f"held at {low}{unit}"
    if noise.distribution is None and noise.shape == "normal":
        return f"random, with {moments}"
    return {
        "normal": f"normal, with {moments}",
        "uniform": f"uniform from {low} to {high}{unit}",
        "triangular": f"triangular from {low} to {high}, with {moments}",
        "discrete": f"one of {len(noise.values or ())} values from {low} to {high}, with {moments}",
        "empirical": f"like the {len(noise.values or ())} measurements, with {moments}",
    }[noise.shape]


def _uses(question: Question, response: str, name: str) -> bool:
    fitted, (slot,) = question.model.fitted[response], question.model.layout.by_name[name]
    return any(slot in term.slots for term in (*fitted.mean.terms, *fitted.dispersion.terms))


def _needs_shape(question: Question, name: str) -> bool:
    """Whether any moment depends on more of a noise variable than its mean and SD."""
    (slot,) = question.model.layout.by_name[name]
    for response, fitted in question.model.fitted.items():
        spec = question.study.response[response]
        most = int(spec.link_name == "identity" and spec.family in ("normal", "gamma", "poisson"))
        if any(t.slots.count(slot) > most for t in fitted.mean.terms) or any(
            slot in t.slots for t in fitted.dispersion.terms
        ):
            return True
    return False


def _faint_dispersion(question: Question) -> list[str]:
    """With nothing else to go by, the recipe follows differences in dispersion that may be chance."""
    name = main_response(question.study)
    selection = question.model.fitted[name].selection
    chance = selection and selection.shrinkage and selection.shrinkage.probability_constant
    rows = question.model.surface(name).template.rows
    is_alone = not any(key for _, key in rows) and question.study.optimize.objective in (
        "variance",
        "loss",
        "out_of_spec",
    )
    if not (
        is_alone and chance and chance > 0.1 and question.model.fitted[name].dispersion.terms != (CONSTANT,)
    ):
        return []
    return [
        f"The runs do not show clearly that the spread of {name} depends on the blend (chance that it does"
        f" not: {chance:.0%}). As far as they can tell, all blends with this mean may tie. This one is the"
        " best bet."
    ]


def _dosing(question: Question) -> list[str]:
    study = question.study
    weighed = [f"{name} {number(c.sd, 3)}" for name, c in study.mixture.components.items() if c.sd]
    lines = [
        f"{name} strays from its setting with a normal error of SD {exact(p.sd)}."
        for name, p in study.process.items()
        if p.sd
    ]
    if weighed:
        lines.append(
            f"Components are dosed with independent normal errors (SD: {listed(weighed)}) whatever their"
            " amount, even none, and the batch is then taken as the whole."
        )
    return lines
