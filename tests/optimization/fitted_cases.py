"""The independent audit's experiments, fitted by `auto` and saved with a question."""

import json
from dataclasses import replace
from pathlib import Path

import pandas as pd

import robustmix as rm
from robustmix.model.evidence import unchecked
from tests.independent.experiments import draw_experiment, put_question
from tests.independent.studies import Case


def fitted_case(seed: int, path: Path, *, blend_rules: bool = False) -> Case:
    """Write a seed's model file. The case is what the audit reads from it.

    With `blend_rules`, the study has such rules, and some of the questions ask for a `confidence`.
    """
    experiment = draw_experiment(seed, blend_rules=blend_rules)
    runs = pd.DataFrame(experiment.columns)
    model = rm.fit(experiment.study, runs)
    # A verdict takes many refits, and changes no recipe.
    evidence = unchecked(len(runs), "too_few_runs")
    fitted = {name: replace(one, evidence=evidence) for name, one in model.fitted.items()}
    replace(model, fitted=fitted).save(path)

    content = json.loads(path.read_text(encoding="utf-8"))
    case = put_question(seed, content, blend_rules=blend_rules)
    path.write_text(json.dumps(content), encoding="utf-8")
    return replace(case, features=experiment.features + case.features)
