"""Audit the answers to seeded studies that mix the features, with code that shares nothing with robustmix.

Each finding is printed with its seed. `--write SEED` prints that seed's study file, to look into it.

With `--fitted`, each study is a simulated experiment that `auto` fits. The audit reads its model file, which
`--write` then prints. Such answers are often unproven, so the recipes that they miss are counted too.

With `--rules`, each study also has optional components, groups, properties, ratios or products, and some of
the fitted ones ask for a `confidence`.
"""

import argparse
import math
import multiprocessing
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from multiprocessing.connection import Connection, wait
from pathlib import Path

from timing import verdict  # isort: skip

sys.path.insert(0, str(Path(__file__).parents[1]))

import tomli_w

import robustmix as rm
from tests.independent.audit import Audit, Finding
from tests.independent.studies import Case, draw
from tests.optimization.fitted_cases import fitted_case


@dataclass(frozen=True)
class Kind:
    """Which studies the seeds stand for."""

    is_fitted: bool
    has_rules: bool


@dataclass
class Outcome:
    """What became of one seed. `note` is the reason for a refusal, or for leaving the moments unjudged.

    `shortfall` is a recipe that an unproven answer missed, which is no finding.
    """

    seed: int
    status: str
    features: list[str]
    findings: list[Finding] = field(default_factory=list)
    note: str | None = None
    shortfall: Finding | None = None
    product_seconds: float = 0.0
    audit_seconds: float = 0.0


def try_seed(seed: int, kind: Kind, time_limit: float, pipe: Connection) -> Outcome:
    if not kind.is_fitted:
        case = draw(seed, blend_rules=kind.has_rules)
        return try_case(seed, case, lambda: rm.fit(case.study), time_limit, pipe)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.json"
        try:
            case = fitted_case(seed, path, blend_rules=kind.has_rules)
        except (rm.InputError, rm.ConvergenceError) as error:
            return Outcome(seed, "refused", [], note=str(error))
        return try_case(seed, case, lambda: rm.Model.load(path), time_limit, pipe)


def try_case(
    seed: int, case: Case, model: Callable[[], rm.Model], time_limit: float, pipe: Connection
) -> Outcome:
    outcome = Outcome(seed, "error", case.features)
    # Only the call itself is timed for a hang, so that a slow start or a long audit is never blamed on it.
    pipe.send(case.features)
    began = time.perf_counter()
    try:
        answer = rm.optimize(model(), time_limit=time_limit).to_dict()
    except rm.InputError as error:
        outcome.status = "refused"
        outcome.note = str(error)
        return outcome
    except Exception as error:
        outcome.findings.append(Finding("exception", f"{type(error).__name__}: {error}"))
        return outcome
    finally:
        outcome.product_seconds = time.perf_counter() - began

    pipe.send("answered")
    began = time.process_time()
    audit = Audit(case.study, answer)
    outcome.status = answer["status"]
    outcome.findings = list(audit.findings())
    outcome.note = audit.waived
    outcome.shortfall = audit.shortfall()
    outcome.audit_seconds = time.process_time() - began
    return outcome


def serve(pipe: Connection, kind: Kind, time_limit: float) -> None:
    while True:
        pipe.send(try_seed(pipe.recv(), kind, time_limit, pipe))


class Worker:
    """A process that tries one seed at a time. A pool would not do: it cannot end one call that hangs."""

    def __init__(self, kind: Kind, time_limit: float, patience: float):
        context = multiprocessing.get_context("spawn")
        self.longest = time_limit + patience
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=serve, args=(theirs, kind, time_limit))
        self.process.start()
        theirs.close()
        self.seed = 0
        self.features: list[str] = []
        self.deadline = math.inf

    def begin(self, seed: int) -> None:
        self.seed = seed
        self.features = []
        self.deadline = math.inf
        self.pipe.send(seed)

    def outcome(self) -> Outcome | None:
        """The outcome if it is ready. A worker that hangs or dies is ended, and that is the finding."""
        try:
            while self.pipe.poll():
                message = self.pipe.recv()
                if isinstance(message, Outcome):
                    return message
                if message == "answered":
                    self.deadline = math.inf
                else:
                    self.features = message
                    self.deadline = time.monotonic() + self.longest
            if time.monotonic() < self.deadline:
                return None
            finding = Finding("hang", f"no answer in {self.longest:g} s")
        except (EOFError, OSError):
            finding = Finding("crash", "the process died: see any traceback above")
        self.end()
        return Outcome(self.seed, "error", self.features, [finding])

    def end(self) -> None:
        self.process.kill()
        self.process.join()


def outcomes(seeds: range, processes: int, new_worker: Callable[[], Worker]) -> Iterator[Outcome]:
    waiting = list(reversed(seeds))
    busy = []
    idle = []
    try:
        while waiting or busy:
            while waiting and len(busy) < processes:
                busy.append(idle.pop() if idle else new_worker())
                busy[-1].begin(waiting.pop())
            wait([worker.pipe for worker in busy], timeout=1)
            for worker in list(busy):
                if outcome := worker.outcome():
                    busy.remove(worker)
                    if worker.process.is_alive():
                        idle.append(worker)
                    yield outcome
    finally:
        for worker in busy + idle:
            worker.end()


def summarise(done: list[Outcome]) -> None:
    by_feature = defaultdict(list)
    for outcome in done:
        for feature in outcome.features:
            by_feature[feature].append(outcome)
    print(f"\n{'':42}{'studies':>8}{'proven':>8}{'faulty':>8}")
    for feature, group in [("all", done), *sorted(by_feature.items())]:
        proven = sum(outcome.status in ("optimal", "infeasible") for outcome in group)
        faulty = sum(bool(outcome.findings) for outcome in group)
        print(f"{feature:42}{len(group):8}{proven / len(group):8.0%}{faulty:8}")

    tallies = {
        "statuses": Counter(outcome.status for outcome in done),
        "moments not judged": Counter(one.note for one in done if one.note and one.status != "refused"),
        "shortfalls": Counter(one.shortfall.kind for one in done if one.shortfall),
        "findings by kind": Counter(finding.kind for outcome in done for finding in outcome.findings),
    }
    print()
    for what, tally in tallies.items():
        print(f"{what}: {', '.join(f'{name} {count}' for name, count in tally.most_common()) or 'none'}")
    product = sum(outcome.product_seconds for outcome in done) / len(done)
    audit = sum(outcome.audit_seconds for outcome in done) / len(done)
    print(f"a study takes {product:.2f} s to optimise, and {audit:.2f} s of CPU to audit")


def written(seed: int, kind: Kind) -> str:
    """A seed's study file, or its model file."""
    if not kind.is_fitted:
        return tomli_w.dumps(draw(seed, blend_rules=kind.has_rules).study)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.json"
        fitted_case(seed, path, blend_rules=kind.has_rules)
        return path.read_text(encoding="utf-8")


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fitted", action="store_true", help="audit `auto` fits of simulated experiments")
    parser.add_argument("--rules", action="store_true", help="add rules on the blend to every study")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=1000, help="how many seeds")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--time-limit", type=float, default=2.0, help="seconds for each study")
    # This is generous, for a busy machine. `deadline.py` judges punctuality.
    parser.add_argument(
        "--patience", type=float, default=30.0, help="seconds over the limit that mean a hang"
    )
    parser.add_argument("--write", type=int, metavar="SEED", help="print this seed's file, and stop")
    options = parser.parse_args()
    if min(options.count, options.processes) < 1:
        parser.error("--count and --processes must be at least 1")
    kind = Kind(options.fitted, options.rules)
    if options.write is not None:
        print(written(options.write, kind), end="")
        return True

    done = []
    seeds = range(options.first, options.first + options.count)
    new_worker = partial(Worker, kind, options.time_limit, options.patience)
    for outcome in outcomes(seeds, options.processes, new_worker):
        done.append(outcome)
        if outcome.status == "refused":
            print(f"seed {outcome.seed} was refused, which is no finding: {outcome.note}", flush=True)
        if outcome.shortfall:
            print(f"seed {outcome.seed} fell short, which is no finding: {outcome.shortfall}", flush=True)
        for finding in outcome.findings:
            print(f"seed {outcome.seed} ({outcome.status}) {finding}", flush=True)
    summarise(done)
    return verdict("findings", sum(len(outcome.findings) for outcome in done), most=0)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
