"""The solver's process. It reads a request from each line of its input, and answers with a line of JSON.

A request has a `Program`, SCIP's options and the time by which to stop. Pyomo models the program and writes
it in the NL format, which SCIP reads. Pyomo's direct interface is not used, because it captures the output
in a pipe that nothing empties while SCIP runs: enough of SoPlex's warnings stop the solve for good.

`scip.py` starts this, and says why it is a process apart.
"""

import io
import json
import math
import operator
import re
import tempfile
import time
from pathlib import Path
from typing import Any

import pyomo.core as pyo
import pyscipopt
from pyomo.repn.plugins.nl_writer import NLWriter
from pyscipopt.scip import PY_SCIP_PARAMSETTING

from robustmix import processes

_FUNCTIONS = {"product": operator.mul, "power": operator.pow, "exp": pyo.exp, "log": pyo.log}

# A linear coefficient or an end below 1e-13, as the NL format writes them. Terms that cancel in a symmetric
# Gauss sum leave such residues, and SCIP has drawn cuts from them that exclude real recipes.
_ROUNDING_RESIDUE = re.compile(r"^(\d+) -?[\d.]+e-(?:1[4-9]|[2-9]\d|\d{3})$", re.MULTILINE)


def serve() -> None:
    """Answer requests until the input ends."""
    replies = processes.reserved_output()
    for request in processes.requests():
        processes.answer(json.dumps(reply_to(json.loads(request))), replies)


def reply_to(request: dict[str, Any]) -> dict[str, Any]:
    """SCIP's status, bound and values, or else the message of an error."""
    try:
        return _solve(request)
    except Exception as error:  # the caller decides what it means
        return {"error": str(error) or type(error).__name__}


def _solve(request: dict[str, Any]) -> dict[str, Any]:
    model, variables = _pyomo_model(request["program"])
    scip, columns = _scip_model(model)
    if not request["heuristics"]:
        scip.setHeuristics(PY_SCIP_PARAMSETTING.OFF)
    scip.setParams(request["options"] | {"misc/catchctrlc": False})
    scip.setParam("limits/time", min(max(request["stop_at"] - time.time(), 0.0), scip.infinity()))
    status = _optimized(scip, request["milestones"])

    values = None
    if scip.getNSols():
        # SCIP names a variable by a letter for its type, and its column in the file.
        found = {id(columns[int(each.name[1:])]): scip.getVal(each) for each in scip.getVars()}
        values = [(step, found[id(each)]) for step, each in variables.items() if id(each) in found]
    return {"status": status, "bound": scip.getDualbound(), "values": values}


def _optimized(scip: Any, milestones: list[list[Any]]) -> str:
    """The status at the end. SCIP takes up a solve where a limit on its nodes stopped it."""
    most_nodes = scip.getParam("limits/totalnodes")  # −1 for no limit
    earlier_bound = -math.inf
    for nodes, least_bound, most_share in milestones:
        if 0 <= most_nodes <= nodes:
            break
        scip.setParam("limits/totalnodes", nodes)
        scip.optimizeNogil()  # so that the reader's thread can still end the process
        if scip.getStatus() != "totalnodelimit":
            return scip.getStatus()
        bound = scip.getDualbound()
        if bound < least_bound or (most_share is not None and bound < most_share * earlier_bound):
            return "stalled"
        earlier_bound = bound
    scip.setParam("limits/totalnodes", most_nodes)
    scip.optimizeNogil()
    return scip.getStatus()


def _pyomo_model(program: dict[str, Any]) -> tuple[Any, dict[int, Any]]:
    """The model, and its variables by their steps. Steps that nothing uses are left out."""
    model = pyo.ConcreteModel()
    model.variables = pyo.VarList()
    model.rules = pyo.ConstraintList()
    results: dict[int, Any] = {}
    variables = {}
    for step in _used_steps(program):
        name, *operands = program["steps"][step]
        if name == "variable":
            results[step] = variables[step] = _variable(model, *operands)
            continue
        arguments = [results[each] if isinstance(each, int) else each for each in operands]
        if name in ("named", "not_negative"):
            results[step] = _variable(model, -math.inf if name == "named" else 0.0, math.inf, False)
            model.rules.add(results[step] == arguments[0])
        elif name == "sum":
            results[step] = pyo.quicksum(arguments)
        else:
            results[step] = _FUNCTIONS[name](*arguments)
    for low, step, high in program["constraints"]:
        model.rules.add((_bound(low), results[step], _bound(high)))
    model.objective = pyo.Objective(expr=results[program["objective"]])
    return model, variables


def _used_steps(program: dict[str, Any]) -> list[int]:
    used = {program["objective"], *(step for _, step, _ in program["constraints"])}
    for step in reversed(range(len(program["steps"]))):
        name, *operands = program["steps"][step]
        if step in used and name != "variable":
            used.update(each for each in operands if isinstance(each, int))
    return sorted(used)


def _variable(model: Any, low: float, high: float, is_integer: bool) -> Any:
    variable = model.variables.add()
    variable.bounds = _bound(low), _bound(high)
    if is_integer:
        variable.domain = pyo.Integers
    return variable


def _bound(end: float) -> float | None:
    return end if math.isfinite(end) else None


def _scip_model(model: Any) -> tuple[Any, list[Any]]:
    """SCIP's model, and Pyomo's variable for each of its columns."""
    scip = pyscipopt.Model()
    scip.hideOutput()
    text = io.StringIO()
    # Pyomo's presolve would substitute away the variables that the lifting has added on purpose.
    written = NLWriter().write(
        model, text, linear_presolve=False, scale_model=False, skip_trivial_constraints=False
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "program.nl")
        path.write_bytes(_ROUNDING_RESIDUE.sub(r"\1 0", text.getvalue()).encode())
        scip.readProblem(str(path))
    return scip, written.variables


if __name__ == "__main__":
    serve()
