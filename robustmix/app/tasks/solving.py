"""From the forms to a recipe, its report and the files to download."""

from collections.abc import Iterator
from typing import Any

import robustmix as rm
from robustmix.app.faults import Fault, Refusal
from robustmix.app.tasks import sheets
from robustmix.app.tasks.work import MODEL_FILE, Work, about, save_study
from robustmix.optimization.aims import main_response
from robustmix.presentation import recipes
from robustmix.presentation.evidence import trust_in_recipe
from robustmix.resampling.bootstrap import checked_resamples
from robustmix.results.notice import NoticeCode
from robustmix.results.wording.reasons import Stage
from robustmix.study.study import Study

_CONFIRMATION_RUNS = 8  # rows offered; those that stay empty do not count


def solve(work: Work) -> dict[str, Any]:
    """It is always fitted afresh, so that the study that is downloaded gives this very answer."""
    keys = work.keys()
    study = work.study(keys, work.request.data)
    bootstrap = work.arguments("report").get("bootstrap")
    if not work.request.is_opened:
        _require_an_aim(work, study)
    work.begin("the fit")
    model = rm.fit(study)
    if bootstrap:
        with about("report"):
            checked_resamples(model, bootstrap)
    folder = work.new_output()
    report = rm.report(
        model, folder / "report.html", bootstrap=bootstrap, progress=work.count, activity=work.begin
    )
    work.begin(Stage.REPORT)
    report.save(folder / "report.xlsx")
    model.save(folder / MODEL_FILE)
    save_study(({"data": study.data} if study.data else {}) | keys, study.files(), folder)
    best = report.recommendation
    trust = trust_in_recipe(best)
    return {
        "output": folder.name,
        "has_recipe": best.blend is not None,
        "conflict": best.conflict or [],
        "verdict": trust.verdict,
        "has_critical_notices": bool(trust.critical),
        "misses_specification": any(notice.code == NoticeCode.SPEC_IS_NO_LIMIT for notice in best.notices),
        "doubtful_rules": [
            notice.text for notice in best.notices if notice.code == NoticeCode.RULE_OUT_OF_SCALE
        ],
        "confirmation": sheets.offered(_runs_of(best), best.study, folder) if best.blend else None,
        "optional_columns": list(_optional_columns(best.study)),
    }


def _optional_columns(study: Study) -> Iterator[str]:
    """What to do about each empty column of a confirmation's sheet that is not for a result."""
    for name, noise in study.noise.items():
        yield f"{noise.column or name}: fill it in only if you measured it."
    for name, block in study.block.items():
        advice = "give runs that were made together one new label" if block.random else "it may be a new one"
        yield f"{block.column or name}: {advice}."


def _require_an_aim(work: Work, study: Study) -> None:
    """The steadiest blend at any average is a fair question, but here it is far likelier to be a slip."""
    has_aim = any((each.target, each.min, each.max) != (None, None, None) for each in study.response.values())
    if study.optimize.objective in ("variance", "loss") and not has_aim:
        place = work.places[f"response.{main_response(study)}.target"]
        raise Refusal(Fault("Type the average that you want, or choose another goal above.", place))


def _runs_of(best: rm.Recommendation) -> list[dict[str, Any]]:
    """A sheet of runs of the recipe. The noise, the batches' labels and the results are left to fill in."""
    study = best.study
    # To the digits of the report, which are what will be weighed out.
    (texts,) = recipes.amounts(study, [best.blend or {}])
    amounts = dict(zip(study.mixture.components, map(float, texts), strict=True))
    settings = {
        name: float(recipes.format_setting(value)) if isinstance(value, float) else value
        for name, value in best.process.items()
    }
    if study.total_setting:
        scale = float(settings[study.total_setting] or 0) / study.mixture.total
        amounts = {name: amount * scale for name, amount in amounts.items()}
    to_fill_in = dict.fromkeys([*study.noise, *study.block, *study.response])
    variables = study.variables() | study.block
    run = {variables[name].column or name: value for name, value in (amounts | settings | to_fill_in).items()}
    for response in study.response.values():
        run |= {column: None for column in response.other_columns if column not in run}
    return [run] * _CONFIRMATION_RUNS
