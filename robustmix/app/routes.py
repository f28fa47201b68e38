"""What the page can ask of the server."""

import json
from importlib import resources
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route

from robustmix.app import panels
from robustmix.app.jobs import Jobs
from robustmix.app.workspace import Absent, Project, Workspace, size_limit
from robustmix.errors import InputError
from robustmix.files import MAX_FILE_BYTES, over_the_limit, write_atomically
from robustmix.study.study_text import MAX_STUDY_BYTES
from robustmix.version import __version__

_PAGE = resources.files("robustmix.app") / "page"
_EXAMPLE = resources.files("robustmix") / "examples" / "bread"
# Given here, since on Windows Python takes them from the registry, where they are often wrong.
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css"}
_MAX_JSON_BYTES = 2 * MAX_STUDY_BYTES  # a study, and what was typed
_LONGEST_WAIT = 0.25  # seconds for a job to end, before its progress is told
# The report holds the user's text and scripts of its own. It gets no access to the app.
_REPORT_POLICY = "sandbox allow-scripts allow-downloads allow-modals; frame-ancestors 'self'"


def application(workspace: Workspace, jobs: Jobs, token: str) -> Starlette:
    handlers = _Handlers(workspace, jobs)
    routes = [
        Route("/", handlers.page),
        Route("/static/{path:path}", handlers.static),
        Route("/projects", handlers.list_projects),
        Route("/projects", handlers.create, methods=["POST"]),
        Route("/projects/{project}", handlers.load),
        Route("/projects/{project}", handlers.save, methods=["PUT"]),
        Route("/projects/{project}", handlers.delete, methods=["DELETE"]),
        Route("/projects/{project}/example", handlers.add_example, methods=["POST"]),
        Route("/projects/{project}/files", handlers.upload, methods=["PUT"]),
        Route("/projects/{project}/files", handlers.file),
        Route("/projects/{project}/job/{task}", handlers.start, methods=["POST"]),
        Route("/projects/{project}/job", handlers.progress),
        Route("/projects/{project}/job", handlers.cancel, methods=["DELETE"]),
        Route("/projects/{project}/outputs/{output}/{name}", handlers.output),
    ]
    refusals: dict[Any, Any] = {
        Absent: lambda *_: PlainTextResponse("This work is no longer here. It may have been deleted.", 404),
        InputError: lambda _, error: PlainTextResponse(str(error), 400),
        ClientDisconnect: lambda *_: Response(status_code=400),  # a reload, in mid-request
    }
    return Starlette(routes=[Mount(f"/{token}", routes=routes)], exception_handlers=refusals)


class _Handlers:
    """Starlette runs those that are not async in threads."""

    def __init__(self, workspace: Workspace, jobs: Jobs) -> None:
        self._workspace = workspace
        self._jobs = jobs
        self._static = _static_files()

    def page(self, _: Request) -> Response:
        environment = Environment(
            loader=PackageLoader("robustmix.app", "page"), autoescape=True, undefined=StrictUndefined
        )
        settings = panels.for_the_page() | {"limits": {"study": MAX_STUDY_BYTES, "file": MAX_FILE_BYTES}}
        template = environment.get_template("app.html")
        return HTMLResponse(
            template.render(settings=settings, version=__version__, folder=self._workspace.folder)
        )

    def static(self, request: Request) -> Response:
        path = request.path_params["path"]
        if path not in self._static:
            raise Absent
        return Response(self._static[path], media_type=_MEDIA_TYPES[path[path.rindex(".") :]])

    def list_projects(self, _: Request) -> Response:
        return _json(self._workspace.listed())

    def create(self, _: Request) -> Response:
        return _json({"id": self._workspace.create().id})

    def load(self, request: Request) -> Response:
        document = self._project(request).document
        return Response(document.read_bytes() if document.exists() else b"{}", media_type="application/json")

    async def save(self, request: Request) -> Response:
        project = self._project(request)
        content = await _body(request, _MAX_JSON_BYTES, "The work")
        _parsed(content)
        await run_in_threadpool(write_atomically, project.document, content)
        return _json({})

    def delete(self, request: Request) -> Response:
        project = self._project(request)
        self._jobs.cancel(project)
        self._workspace.delete(project)
        return _json({})

    def add_example(self, request: Request) -> Response:
        project = self._project(request)
        for file in _EXAMPLE.iterdir():
            project.add_file(file.name, file.read_bytes())
        return _json(project.file_names())

    async def upload(self, request: Request) -> Response:
        project = self._project(request)
        name = request.query_params.get("name", "")
        content = await _body(request, size_limit(name), name)
        await run_in_threadpool(project.add_file, name, content)
        return _json({})

    def file(self, request: Request) -> Response:
        return _download(self._project(request).file(request.query_params.get("name", "")))

    async def start(self, request: Request) -> Response:
        project = self._project(request)
        work = _parsed(await _body(request, _MAX_JSON_BYTES, "The work"))
        return _json(self._jobs.start(project, request.path_params["task"], work).to_dict())

    def progress(self, request: Request) -> Response:
        """Null if the project has had no job since the app started."""
        job = self._jobs.job(self._project(request))
        if job is None:
            return _json(None)
        job.has_ended.wait(_LONGEST_WAIT)
        return _json(job.to_dict())

    def cancel(self, request: Request) -> Response:
        self._jobs.cancel(self._project(request))
        return _json({})

    def output(self, request: Request) -> Response:
        name = request.path_params["name"]
        path = self._project(request).output(request.path_params["output"], name)
        if "view" in request.query_params and path.suffix == ".html":
            return FileResponse(
                path, media_type="text/html", headers={"content-security-policy": _REPORT_POLICY}
            )
        return _download(path)

    def _project(self, request: Request) -> Project:
        return self._workspace.project(request.path_params["project"])


def _download(path: Path) -> Response:
    return FileResponse(path, media_type="application/octet-stream", filename=path.name)


def _static_files() -> dict[str, bytes]:
    """By their paths in the address. Nothing is looked for on the disk at a request's word."""
    files = {"report.css": (resources.files("robustmix.reporting") / "page" / "report.css").read_bytes()}
    folders = [("", _PAGE)]
    for prefix, folder in folders:
        for entry in folder.iterdir():
            if entry.is_dir():
                folders.append((f"{prefix}{entry.name}/", entry))
            elif entry.name.endswith(tuple(_MEDIA_TYPES)):
                files[prefix + entry.name] = entry.read_bytes()
    return files


async def _body(request: Request, limit: int, name: str) -> bytes:
    """It is counted as it arrives too, since a request need not state its length."""
    refusal = HTTPException(413, str(over_the_limit(name, limit)))
    if int(request.headers.get("content-length", 0)) > limit:
        raise refusal
    content = bytearray()
    async for chunk in request.stream():
        content += chunk
        if len(content) > limit:
            raise refusal
    return bytes(content)


def _parsed(content: bytes) -> dict[str, Any]:
    try:
        value = json.loads(content)
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, dict):
        raise InputError("The request must be a JSON object.")
    return value


def _json(value: Any) -> Response:
    """In ASCII, since a browser's text need not be valid Unicode."""
    return Response(json.dumps(value), media_type=JSONResponse.media_type)
