"""The process that does the app's work. It reads a request a line, and answers in lines of JSON."""

import json
import os
from collections.abc import Callable
from contextlib import chdir
from pathlib import Path
from typing import Any

from robustmix import processes
from robustmix.app.faults import Fault, Refusal, fault_of
from robustmix.app.tasks import joining, new_runs, opening, planning, reading, solving
from robustmix.app.tasks.work import Request, Work
from robustmix.app.workspace import Project
from robustmix.errors import RobustmixError

TASKS: dict[str, Callable[[Work], dict[str, Any]]] = {
    "open": opening.open_study,
    "read": reading.read,
    "solve": solving.solve,
    "plan": planning.plan,
    "results": planning.take_results,
    "confirm": new_runs.confirm,
    "copy": new_runs.copy_to_sheet,
    "propose": planning.propose,
    "add": joining.add_runs,
}


def perform(
    project: Project, task: str, request: Any, tell: Callable[[dict[str, Any]], None]
) -> dict[str, Any]:
    """A task's result. Its "faults" are empty if it succeeded. `tell` is given its progress."""
    work = None
    try:
        work = Work(project, Request.model_validate(request), tell)
        # Files are then named in messages as the user knows them, with no folder.
        with chdir(project.files):
            return {"faults": [], **TASKS[task](work)}
    except Refusal as refusal:
        faults = list(refusal.faults)
    except RobustmixError as error:
        faults = [fault_of(error, work.places if work else None)]
    except Exception as error:  # a bug: the user gets one line, and keeps all that was typed
        if os.environ.get("ROBUSTMIX_DEBUG"):
            raise
        faults = [
            Fault(f"robustmix failed unexpectedly ({type(error).__name__}: {error}). Please report it.")
        ]
    return {"faults": [fault.to_dict() for fault in faults]}


def _serve() -> None:
    answers = processes.reserved_output()

    def send(message: dict[str, Any]) -> None:
        processes.answer(json.dumps(message, allow_nan=False), answers)

    for line in processes.requests():
        request = json.loads(line)
        project = Project(Path(request["folder"]))
        result = perform(
            project, request["task"], request["work"], lambda progress: send({"progress": progress})
        )
        send({"result": result})


if __name__ == "__main__":
    _serve()
