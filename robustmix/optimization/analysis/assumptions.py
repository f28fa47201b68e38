"""What a recommendation takes for granted, and which of that deserves a notice."""

import math
from collections.abc import Iterator
from dataclasses import replace

from robustmix.arrays import Array
from robustmix.model.coverage import noise_extrapolation
from robustmix.model.model import Model
from robustmix.moments import batch_effects
from robustmix.moments.variation import noise_distributions
from robustmix.optimization.aims import SPREAD_OBJECTIVES, is_charged, main_response
from robustmix.optimization.analysis.sure_sds import doubted_sd_limits
from robustmix.optimization.formulation import Question
from robustmix.optimization.geometry import geometry
from robustmix.optimization.goals import CAUTION
from robustmix.optimization.limits import FEASIBILITY_TOLERANCE
from robustmix.optimization.problem import NEGLIGIBLE, Point
from robustmix.optimization.sure_limits import SureLimit, quantile
from robustmix.results.notice import Notice
from robustmix.results.recipes import Recipe
from robustmix.results.wording import assumptions as wording
from robustmix.results.wording import recipe_notices, rule_notices
from robustmix.study.region import TOLERANCE
from robustmix.study.study import Study
from robustmix.study.terms import CONSTANT

_TIGHTER = 1e-8  # of the total: the linear programs that find the ranges are no more exact
_DOUBTFUL = 0.1  # the posterior chance of a constant dispersion above which the evidence is called weak


def stated(question: Question) -> list[str]:
    """The assumptions, as sentences."""
    study = question.study
    lines = list(_noise_assumptions(question))
    lines += [
        wording.setting_strays(name, process.sd) for name, process in study.process.items() if process.sd
    ]
    dosing_sds = {name: component.sd for name, component in study.mixture.components.items() if component.sd}
    if dosing_sds:
        lines.append(wording.dosing_errors(dosing_sds))
    lines += [wording.blocks_are_averaged(name) for name in study.fixed_blocks]
    if study.random_blocks:
        lines.append(wording.batches_are_new(list(study.random_blocks)))
    for name, response in study.response.items():
        link = question.model.fitted[name].family.link
        if study.random_blocks and link.name != "identity":
            cut = batch_effects.CUT if batch_effects.is_cut(link.name) else None
            lines.append(wording.batch_effects_are_scaled(name, link.notation, cut))
        if response.family == "binomial":
            lines.append(wording.binomial_trials(name, question.model.trials(name)))
        if response.spec is not None:
            lines.append(wording.capability_is_normal(name))
            if is_charged(question.model, study, name):
                lines.append(wording.chance_counts_error(name))
    names = list(study.response)
    lines += [
        wording.mean_is_not_negative(names[each.response])
        for each in question.problem.limits
        if each.is_implicit
    ]
    multiplied = [rule for rule in question.problem.space.region.rules if rule.multiplied]
    may_vanish = dict.fromkeys(
        rule.text for rule in multiplied if rule.multiplied and rule.multiplied.may_vanish
    )
    if may_vanish:
        lines.append(wording.ratios_are_multiplied_out(list(may_vanish)))
    for name, content in study.property.items():
        if missing := [each for each in study.mixture.components if each not in (content.values or {})]:
            lines.append(wording.property_counts_zero(name, missing))
    return [*lines, *_model_error(question)]


def _model_error(question: Question) -> Iterator[str]:
    """What the objective and the limits make of the model's own error."""
    study = question.study
    sure = [limit for limit in question.problem.limits if isinstance(limit, SureLimit)]
    sds = doubted_sd_limits(question)
    charge = _charge(question)
    if not (sure or sds):
        yield f"{charge} {wording.LIMITS_ARE_ON_PREDICTIONS}" if charge else wording.MODELS_ARE_TRUE
        return
    assert study.optimize.confidence is not None
    if charge:
        yield charge
    yield wording.limits_are_sure(study.optimize.confidence, [limit.text for limit in (*sure, *sds)])
    names = list(study.response)
    for response, df in {limit.response: limit.df for limit in sure if not limit.is_target}.items():
        yield wording.errors_inside(names[response], quantile(study.optimize.confidence, df), df)
    for limit in sds:
        if limit.sd_ratio > 1:
            yield wording.sd_is_held_lower(names[limit.response], math.sqrt(limit.high))


def _charge(question: Question) -> str | None:
    """What the objective makes of the means' standard errors, if it counts any."""
    names = [list(question.study.response)[index] for index in question.problem.goal.charged]
    objective = question.study.optimize.objective
    if not names:
        return None
    if objective in ("max_mean", "min_mean"):
        return wording.mean_is_discounted(names[0], CAUTION, is_maximised=objective == "max_mean")
    if objective == "desirability":
        return wording.ramps_are_lengthened(names, CAUTION)
    return wording.error_is_charged(names[0])


def doubtful(question: Question) -> Iterator[Notice]:
    """Notices of the assumptions that the user did not choose, or that the runs do not support."""
    study = question.study
    yield from noise_extrapolation(question.model)
    for name, noise in question.model.study.noise.items():
        if noise.distribution is not None or not _is_in_a_model(question.model, name):
            continue
        if noise.shape == "uniform":
            yield recipe_notices.noise_assumed_uniform(name)
        elif noise.shape == "normal" and _needs_shape(question, name):
            yield recipe_notices.noise_assumed_normal(name)
    yield from _weak_dispersion_evidence(question)
    for name, response in study.response.items():
        if response.spec is not None and response.family != "normal":
            yield recipe_notices.skewed_specification(name, response.family)
    if study.optimize.moments == "delta":
        yield recipe_notices.delta_method()
    yield from _confidence_notices(question)
    yield from _rules_out_of_scale(study)
    for name, content in study.property.items():
        if study.mixture.step and content.target is not None and content.tolerance is None:
            yield rule_notices.property_target_in_steps(name)


def _rules_out_of_scale(study: Study) -> Iterator[Notice]:
    """A linear constraint in grams, where the amounts are shares, holds for every blend or for none."""
    total = study.mixture.total
    for text in study.mixture.constraints:
        for constraint in study.constraints(text):
            end = constraint.high if constraint.comparison == "<=" else constraint.low
            # A linear form has its extremes at the pure components.
            least, most = (total * extreme(constraint.weights) for extreme in (min, max))
            slack = TOLERANCE * (most - least)
            if constraint.is_plain and not least - slack <= end <= most + slack:
                yield rule_notices.rule_out_of_scale(text, total)
                break


def specs_missed(question: Question, recipe: Recipe) -> Iterator[Notice]:
    """A notice for each specification that the recipe misses so often that it was surely meant as a limit."""
    options = question.study.optimize
    if options.objective == "out_of_spec":
        return
    allowed = 1 - options.in_spec if "in_spec" in options.model_fields_set else 0.5
    for name, prediction in recipe.responses.items():
        if prediction.out_of_spec is not None and prediction.out_of_spec > allowed:
            yield rule_notices.spec_is_no_limit(name, prediction.out_of_spec)


def _confidence_notices(question: Question) -> Iterator[Notice]:
    if question.study.optimize.confidence is None:
        return
    doubted = [limit for limit in question.problem.limits if isinstance(limit, SureLimit)]
    if not doubted and not doubted_sd_limits(question):
        is_estimated = any(fitted.is_estimated for fitted in question.model.fitted.values())
        yield rule_notices.confidence_unused(is_estimated=is_estimated)
    for index, (name, fitted) in enumerate(question.model.fitted.items()):
        was_selected = question.study.response[name].mean is None and fitted.doubt is None
        if was_selected and any(limit.response == index for limit in doubted):
            yield rule_notices.confidence_after_selection(name)


def confidence_in_the_way(question: Question, nearest: Point | None) -> Iterator[Notice]:
    """With no recipe: the limits that the nearest one meets as predicted, but not surely enough."""
    confidence = question.study.optimize.confidence
    if confidence is None or nearest is None:
        return
    quantities = question.problem.quantities(nearest.at[None])
    for limit in question.problem.limits:
        stated = replace(limit, high=limit.high * limit.sd_ratio**2)
        if isinstance(limit, SureLimit):
            stated = limit.as_predicted()
        if stated.excess(quantities)[0] <= FEASIBILITY_TOLERANCE < limit.excess(quantities)[0]:
            yield rule_notices.confidence_out_of_reach(limit.text, confidence)


def ratios_undefined(question: Question, at: Array) -> Iterator[Notice]:
    """A notice for each constraint that divides by zero at a coded point."""
    region = question.problem.space.region
    texts = [
        rule.text
        for rule in region.rules
        if rule.multiplied
        and rule.multiplied.may_vanish
        and abs(rule.multiplied.denominator.at(at[: region.size])) <= NEGLIGIBLE
    ]
    yield from map(rule_notices.ratio_undefined, dict.fromkeys(texts))


def implied_bounds(question: Question) -> tuple[dict[str, list[float]], list[Notice]]:
    """The ranges that the other rules narrow, and a notice if a stated bound is out of reach."""
    region = question.problem.space.region
    mixture = question.study.mixture
    shape = geometry(region)
    if shape is None:
        return {}, []
    lower, upper = region.bounds
    narrowed = {}
    unreachable = {}
    for index, (name, component) in enumerate(mixture.components.items()):
        ends = [float(f"{end[index] * mixture.total:z.9g}") for end in (shape.lower, shape.upper)]
        is_raised = shape.lower[index] > lower[index] + _TIGHTER
        is_lowered = shape.upper[index] < upper[index] - _TIGHTER
        if is_raised or is_lowered:
            narrowed[name] = ends
        if (is_raised and component.min is not None and not component.optional) or (
            is_lowered and component.max is not None
        ):
            unreachable[name] = ends
    return narrowed, [recipe_notices.bounds_tightened(unreachable)] if unreachable else []


def _noise_assumptions(question: Question) -> Iterator[str]:
    model = question.model
    for name, distribution in noise_distributions(model.study).items():
        noise = model.study.noise[name]
        if not _is_in_a_model(model, name):
            yield wording.noise_has_no_effect(name)
            continue
        has_moments_alone = noise.distribution is None and noise.shape == "normal"
        yield wording.noise_in_production(
            name,
            shape=None if has_moments_alone else noise.shape,
            mean=distribution.mean,
            sd=distribution.sd,
            support=distribution.support,
            count=len(noise.values or ()),
            unit=noise.unit,
        )
        for other, correlation in noise.correlation.items():
            yield wording.noise_is_correlated(name, other, correlation)
    if len(question.study.noise) > 1:
        is_correlated = any(noise.correlation for noise in question.study.noise.values())
        yield wording.noise_is_independent(but_for_correlations=is_correlated)


def _is_in_a_model(model: Model, name: str) -> bool:
    (slot,) = model.layout.by_name[name]
    return any(
        slot in term.slots
        for fitted in model.fitted.values()
        for term in (*fitted.mean.terms, *fitted.dispersion.terms)
    )


def _needs_shape(question: Question, name: str) -> bool:
    """Whether any moment depends on more of a noise variable than its mean and SD."""
    (slot,) = question.model.layout.by_name[name]
    for response_name, fitted in question.model.fitted.items():
        response = question.study.response[response_name]
        # If μ is linear in z and V(μ) at most quadratic, then E(Y) and Var(Y) need only E(z) and E(z²).
        allows_linear = response.link_name == "identity" and response.family in ("normal", "gamma", "poisson")
        highest_power = 1 if allows_linear else 0
        if any(term.slots.count(slot) > highest_power for term in fitted.mean.terms):
            return True
        if any(slot in term.slots for term in fitted.dispersion.terms):  # φ is exponential in it
            return True
    return False


def _weak_dispersion_evidence(question: Question) -> Iterator[Notice]:
    """With nothing else to go by, the recipe follows differences in dispersion that may be chance."""
    name = main_response(question.study)
    fitted = question.model.fitted[name]
    if question.study.optimize.objective not in SPREAD_OBJECTIVES:
        return
    if not (fitted.selection and fitted.selection.shrinkage) or fitted.dispersion.terms == (CONSTANT,):
        return
    chance_constant = fitted.selection.shrinkage.probability_constant
    template = question.model.surface(name).template
    # A batch's effect is the same for every recipe, and so is nothing to go by.
    has_noise = any(set(randoms).difference(template.variation.batch_effects) for _, randoms in template.rows)
    if not has_noise and chance_constant is not None and chance_constant > _DOUBTFUL:
        yield recipe_notices.weak_dispersion_evidence(name, chance_constant)
