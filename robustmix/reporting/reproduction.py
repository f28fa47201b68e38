"""How to repeat a report: its study, its command, the data's checksum and the libraries' versions."""

import hashlib
import json
import platform
import shlex
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import tomli_w

from robustmix.reporting.findings import Findings
from robustmix.study.runs import Runs
from robustmix.study.study import Study
from robustmix.version import __version__

_LIBRARIES = ("numpy", "scipy", "sympy", "cvxpy", "pyomo", "pyscipopt", "plotly")


@dataclass(frozen=True)
class Checksum:
    sha256: str
    subject: str  # what it is the checksum of, in words


@dataclass(frozen=True)
class Reproduction:
    study_toml: str
    command: str
    versions: str
    checksum: Checksum | None  # None if the study has no data


def reproduction(findings: Findings) -> Reproduction:
    study_keys = _portable_keys(findings.study)
    runs = findings.model.runs
    return Reproduction(
        study_toml=tomli_w.dumps(study_keys, indent=2),
        command=_command(findings, study_names_data="data" in study_keys),
        versions=_versions(),
        checksum=_checksum(runs) if runs else None,
    )


def _portable_keys(study: Study) -> dict[str, Any]:
    """The study's keys. A reader needs each file's name, and not the author's folders or every value."""
    keys = study.to_dict()
    for noise in keys.get("noise", {}).values():
        if "file" in noise:
            noise["file"] = Path(noise["file"]).name
            del noise["values"]
    if "data" in keys:
        keys["data"] = Path(keys["data"]).name
    return keys


def _command(findings: Findings, *, study_names_data: bool) -> str:
    has_runs = findings.model.runs is not None
    bootstrap = findings.result.bootstrap
    words = ["robustmix", "report", "study.toml", "-o", "report.html", "--seed", str(findings.seed)]
    if has_runs and not study_names_data:
        words += ["--data", "DATA"]
    if not findings.certify:
        words.append("--no-certify")
    if has_runs:
        words += ["--bootstrap", str(bootstrap.resamples if bootstrap else 0)]
    return shlex.join(words)


def _versions() -> str:
    versions = {"robustmix": __version__, "Python": platform.python_version()}
    versions |= {library: metadata.version(library) for library in _LIBRARIES}
    return ", ".join(f"{name} {version}" for name, version in versions.items())


def _checksum(runs: Runs) -> Checksum:
    if runs.sha256:
        return Checksum(runs.sha256, "the data file")
    columns = json.dumps(runs.record).encode()
    return Checksum(hashlib.sha256(columns).hexdigest(), "the data's columns, as JSON")
