"""The tables of a study file, and the rules that each can check alone.

docs/study-file.md describes every key.
"""

from robustmix.study.sections.base import Number, Section, Variable
from robustmix.study.sections.factors import Block, Noise, Process
from robustmix.study.sections.mixture import MAX_COMPONENTS, Component, Mixture
from robustmix.study.sections.options import Fit, Optimize, Selection, TableFormat
from robustmix.study.sections.response import LINKS, Desirability, Response
from robustmix.study.sections.rules import Group, Materials, Property

__all__ = [
    "LINKS",
    "MAX_COMPONENTS",
    "Block",
    "Component",
    "Desirability",
    "Fit",
    "Group",
    "Materials",
    "Mixture",
    "Noise",
    "Number",
    "Optimize",
    "Process",
    "Property",
    "Response",
    "Section",
    "Selection",
    "TableFormat",
    "Variable",
]
