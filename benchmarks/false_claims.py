"""How often the prover confirms a claim that is known to be false, on studies with whole numbers.

Usage: false_claims.py [COUNT] [--aggregate] [--no-padding]. Each flag takes away one of the prover's guards.
"""

import argparse
import itertools
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

from timing import verdict  # isort: skip

sys.path.insert(0, str(Path(__file__).parents[1]))

from robustmix.optimization.solvers import proof
from tests.independent.studies import draw
from tests.optimization.false_claims import relative, verdicts

SECONDS = 2
WHOLE_NUMBERS = {"feature: step", "feature: max_components", "feature: categorical setting"}


def studies(count: int) -> Iterator[tuple[str, dict]]:
    """So many relatives of the first known failure, and as many mixed studies."""
    for seed in range(count):
        yield "relatives, in steps", relative(seed, count=seed % 3 != 1, category=seed % 3 == 2)
    mixed = (case for case in map(draw, itertools.count()) if WHOLE_NUMBERS.intersection(case.features))
    for case in itertools.islice(mixed, count):
        kind = "in steps" if "feature: step" in case.features else "with counts or categories alone"
        yield f"mixed, {kind}", case.study


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=100)
    parser.add_argument("--aggregate", action="store_true")
    parser.add_argument("--no-padding", action="store_true")
    options = parser.parse_args()
    if options.no_padding:
        proof._PADDING.clear()
    if options.aggregate:
        proof._NO_SUBSTITUTION.clear()

    tallies = defaultdict(Counter)
    for number, (kind, study) in enumerate(studies(options.count)):
        found = verdicts(study, SECONDS)
        tallies[kind].update(found)
        if "confirmed" in found:
            print(f"study {number} ({kind}): {', '.join(found)}", flush=True)
    for kind, tally in tallies.items():
        print(f"{kind}: {', '.join(f'{word} {count}' for word, count in tally.most_common())}")
    return verdict("false claims confirmed", sum(tally["confirmed"] for tally in tallies.values()), most=0)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
