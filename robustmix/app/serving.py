"""Starting the app on this machine, and stopping it."""

import json
import secrets
import socket
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

import uvicorn

from robustmix import processes
from robustmix.app.guard import HOST, Guard
from robustmix.app.jobs import Jobs
from robustmix.app.routes import application
from robustmix.app.workspace import Project, Workspace, size_limit
from robustmix.errors import InputError, RobustmixError
from robustmix.files import read_bytes, write_atomically
from robustmix.study.study import Study

_GRACE_SECONDS = 1  # for requests that are under way at Ctrl-C


def serve(folder: Path, port: int, file: Path | None, on_ready: Callable[[str], None]) -> None:
    """Run until Ctrl-C. `on_ready` is given the address once it can be opened. Port 0 is any free one."""
    if not processes.can_start():
        raise RobustmixError("the app needs an ordinary Python, to start a process for its work.")
    files = {} if file is None else _with_its_files(file)
    with _listening(port) as listener:
        port = listener.getsockname()[1]
        workspace = Workspace(folder)
        token = secrets.token_urlsafe(24)
        address = f"http://{HOST}:{port}/{token}/"
        if files:
            address += f"#{_project_of(files, workspace).id}"
        with (
            closing(Jobs()) as jobs,
            suppress(KeyboardInterrupt),
        ):  # uvicorn raises it again once it has stopped
            config = uvicorn.Config(
                Guard(application(workspace, jobs, token), token, port),
                log_level="critical",  # a log of requests would hold the token
                log_config=None,
                lifespan="off",
                ws="none",
                proxy_headers=False,
                server_header=False,
                timeout_graceful_shutdown=_GRACE_SECONDS,
            )
            on_ready(address)  # the socket holds any request until the server takes it
            uvicorn.Server(config).run([listener])


def _listening(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except OSError:
        raise InputError(
            f"--port: {port} is in use, or is not allowed. Choose another, or leave the flag out."
        ) from None


def _with_its_files(file: Path) -> dict[str, bytes]:
    """A file by its name. A study that is named on the command line brings those that it reads."""
    paths = [file]
    if file.suffix.lower() == ".toml":
        paths += [path for path in Study.load(file).files() if path.is_file()]
    return {path.name: read_bytes(path, size_limit(path.name)) for path in paths}


def _project_of(files: dict[str, bytes], workspace: Workspace) -> Project:
    """One that the page takes up as if the files had been dropped on it."""
    project = workspace.create()
    for name, content in files.items():
        project.add_file(name, content)
    write_atomically(project.document, json.dumps({"title": next(iter(files)), "dropped": list(files)}))
    return project
