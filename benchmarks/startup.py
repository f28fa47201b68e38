"""`robustmix --help` against importing the heavy libraries."""

import subprocess
import sys

from timing import seconds, verdict


def python(*arguments: str) -> None:
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)


if __name__ == "__main__":
    helped = seconds(lambda: python("-m", "robustmix", "--help"))
    imported = seconds(lambda: python("-c", "import pandas, sympy, pyomo.environ, cvxpy"))
    print(f"--help {helped:.2f} s, imports {imported:.2f} s")
    sys.exit(not verdict("--help over the imports", helped / imported, most=0.25))
