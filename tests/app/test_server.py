"""The server, on loopback: whom it answers, what it refuses, and how it starts and stops."""

import http.client
import io
import json
import os
import signal
import socket
import time
import zipfile
from pathlib import Path
from urllib.parse import quote

import pytest

from robustmix.files import MAX_FILE_BYTES
from robustmix.study.study_text import MAX_STUDY_BYTES
from tests.app.running import Running
from tests.support import BREAD

LOAVES = (BREAD / "bread.csv").read_bytes()
STUDY = (BREAD / "published.toml").read_text("utf-8")
BASE = STUDY.replace('data = "bread.csv"', "")
on_linux = pytest.mark.skipif(not Path("/proc/net/tcp").exists(), reason="it reads /proc")


@on_linux
def test_it_listens_on_loopback_alone(app):
    lines = [line for name in ("tcp", "tcp6") for line in _lines_of(f"/proc/net/{name}")]
    listening = [fields[1] for fields in map(str.split, lines) if fields[3] == "0A"]
    assert [each for each in listening if each.endswith(f":{app.port:04X}")] == [f"0100007F:{app.port:04X}"]
    assert app.address.startswith(f"http://127.0.0.1:{app.port}/")


def _lines_of(path):
    return Path(path).read_text().splitlines()[1:] if Path(path).exists() else []


def test_every_path_wants_the_token(app):
    project = app.new_project()
    token = app.root.strip("/")
    assert len(token) >= 32
    for path in ("", "static/app.css", "projects", project):
        assert app.send("GET", path).status == 200
        for root in ("/", f"/{token[:-1]}/", f"/{token}x/", f"/{token.swapcase()}/", "/%C3%A9/", "//"):
            refused = app.send("GET", root + path)
            assert refused.status == 403
            assert token.encode() not in refused.body
    assert app.send("DELETE", f"/{project}").status == 403
    assert app.send("GET", project).status == 200


def test_a_foreign_host_or_origin_is_refused_even_with_the_token(app):
    own = f"127.0.0.1:{app.port}"
    before = set(app.folder.iterdir())
    hosts = ["example.test", f"example.test:{app.port}", f"127.0.0.1.example.test:{app.port}", "127.0.0.1:1"]
    origins = ["http://example.test", "null", f"https://{own}", "http://127.0.0.1:1", f"http://{own}.test"]
    for headers in [{"Host": each} for each in hosts] + [{"Origin": each} for each in origins]:
        assert app.send("GET", "", headers=headers).status == 403, headers
        assert app.send("POST", "projects", headers=headers).status == 403, headers
    assert set(app.folder.iterdir()) == before
    assert app.send("POST", "projects", headers={"Origin": f"http://{own}"}).status == 200


def test_the_page_may_load_nothing_from_elsewhere(app):
    policy = app.send("GET", "").headers["content-security-policy"]
    sources = {source for directive in policy.split(";") for source in directive.split()[1:]}
    assert sources == {"'none'", "'self'", "data:"}
    assert "frame-ancestors 'none'" in policy


@pytest.mark.parametrize(("name", "limit"), [("big.csv", MAX_FILE_BYTES), ("big.toml", MAX_STUDY_BYTES)])
def test_an_upload_that_states_too_large_a_size_is_refused_unread(app, name, limit):
    project = app.new_project()
    refused = app.send("PUT", f"{project}/files?name={name}", headers={"Content-Length": str(limit + 1)})
    assert refused.status == 413
    assert f"{name}: is over the limit of {limit // 2**20} MB" in refused.body.decode()
    assert not files_of(app, project)


def test_an_upload_that_states_no_size_is_counted(app):
    project = app.new_project()

    def status_of(size):
        connection = http.client.HTTPConnection(app.host, app.port, timeout=60)
        connection.request("PUT", f"{app.root}{project}/files?name={size}.toml", iter([b"#" * size]))
        return connection.getresponse().status

    assert status_of(MAX_STUDY_BYTES + 1) == 413
    assert status_of(MAX_STUDY_BYTES) == 200
    assert files_of(app, project) == [f"{MAX_STUDY_BYTES}.toml"]


def files_of(app, project):
    return sorted(path.name for path in (app.folder / project.split("/")[1] / "files").iterdir())


def test_a_files_name_cannot_be_a_path(app, tmp_path):
    project = app.new_project()
    outside = str(tmp_path / "x.csv")
    for name in ("../x.csv", "..\\x.csv", outside, "C:x.csv", "..", "", "a\0b", "a\nb", "x" * 300):
        assert app.send("PUT", f"{project}/files?name={quote(name)}", b"x").status == 400, name
    assert not files_of(app, project)
    assert not list(app.folder.rglob("x.csv")) + list(tmp_path.iterdir())


def test_an_address_cannot_lead_to_another_file(app):
    project = app.new_project({"bread.csv": LOAVES})
    for path in (
        "static/../routes.py",
        "static/%2e%2e/routes.py",
        "static/app.html",
        f"{project}/outputs/../project.json",
        f"{project}/outputs/%2e%2e/files",
        f"{project}/outputs/..%2ffiles/bread.csv",
        "projects/%2e%2e",
    ):
        assert app.send("GET", path).status == 404, path
    assert app.send("DELETE", "projects/%2e%2e").status == 404


def test_a_path_in_a_study_is_never_followed(app, tmp_path):
    """Each path leads to a file that would do. Nothing of it may be read, however the path arrives."""
    secret = tmp_path / "secret.csv"
    secret.write_bytes(LOAVES)
    project = app.new_project({"bread.csv": LOAVES})
    quick = {"report": {"=": {"bootstrap": "0"}}}
    relative = os.path.relpath(secret, app.folder / project.split("/")[1] / "files")
    for path in (secret.as_posix(), relative):
        with_noise = BASE.replace('distribution = "uniform"', f'file = "{path}"', 1)
        assert with_noise != BASE
        typed = {"noise": {"=mixing_time": {"distribution": "empirical", "file": path}}}
        for request in (
            {"base": BASE, "data": path},
            {"base": with_noise, "data": "bread.csv"},
            {"base": BASE, "data": "bread.csv", "planned": f'[materials]\nfile = "{path}"'},
            {"base": BASE, "data": "bread.csv", "edits": quick | typed},
        ):
            (fault,) = app.do(project, "solve", **request)["faults"]
            assert "follows no path" in fault["text"], request
        assert app.do(project, "read", data=path) == {"faults": [], "missing": path}
        (fault,) = app.do(project, "solve", base=f'data = "{path}"\n{BASE}')["faults"]
        assert "needs data" in fault["text"]
        sheet = {"columns": [], "rows": [], "file": path}
        for task, request in (("open", {"file": path}), ("results", {"base": BASE, "sheet": sheet})):
            (fault,) = app.do(project, task, **request)["faults"]
            assert "was not given this file" in fault["text"]

        app.send("PUT", f"{project}/files?name=s.toml", f'data = "{path}"\n{BASE}'.encode())
        opened = app.do(project, "open", file="s.toml")
        assert opened["data"] == "secret.csv"
        read = app.do(project, "read", base=opened["base"], data=opened["data"], is_opened=True)
        assert read == {"faults": [], "missing": "secret.csv"}


def test_an_archive_is_unpacked_into_the_project_alone(app):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("../../study.toml", STUDY)
        archive.writestr("/lab/bread.csv", LOAVES)
    project = app.new_project({"s.zip": buffer.getvalue()})
    assert app.do(project, "open", file="s.zip")["data"] == "bread.csv"
    assert files_of(app, project) == ["bread.csv", "s.zip", "study.toml"]
    assert not (app.folder / "study.toml").exists()


def test_a_malformed_request_gets_a_message_and_the_app_goes_on(app):
    project = app.new_project({"bread.csv": LOAVES})
    for body in (b"{", b"[]", b"\xff", b"[" * 100_000):
        assert app.send("PUT", project, body).status == 400
        assert app.send("POST", f"{project}/job/read", body).status == 400
    assert app.do(project, "nothing")["faults"]
    assert app.do(project, "solve", base="= =")["faults"]
    assert app.do(project, "read", data="bread.csv")["table"]["count"] == 90


def children_of(pid):
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return [int(word) for path in lists for word in path.read_text().split()]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not (outcome := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return outcome


@on_linux
def test_cancel_and_ctrl_c_end_the_work_and_a_restart_finds_the_project(tmp_path):
    endless = {"base": BASE, "data": "bread.csv", "edits": {"report": {"=": {"bootstrap": "100000"}}}}
    with Running(tmp_path, BREAD / "published.toml") as app:
        project = f"projects/{app.address.partition('#')[2]}"
        assert files_of(app, project) == ["bread.csv", "published.toml"]
        (worker,) = children_of(app.process.pid)
        app.ask("POST", f"{project}/job/solve", endless)
        progress = wait_until(lambda: app.ask("GET", f"{project}/job")["progress"].get("total"))
        assert progress == 100_000
        family = [worker, *children_of(worker)]
        app.ask("DELETE", f"{project}/job")
        assert app.ask("GET", f"{project}/job")["cancelled"]
        wait_until(lambda: not any(map(is_running, family)))
        assert app.do(project, "read", data="bread.csv")["table"]["count"] == 90

        app.ask("PUT", project, {"title": "Loaves", "edits": endless["edits"]})
        (worker,) = children_of(app.process.pid)
        app.ask("POST", f"{project}/job/solve", endless)
        app.process.send_signal(signal.SIGINT)
        assert app.process.wait(60) == 0
        assert "Traceback" not in app.process.stderr.read()
        assert not is_running(worker)
    with Running(tmp_path) as again:
        assert again.root != app.root
        assert [each["title"] for each in again.ask("GET", "projects")] == ["Loaves"]
        assert again.ask("GET", project)["edits"] == endless["edits"]
        assert again.ask("GET", f"{project}/job") is None

        (worker,) = children_of(again.process.pid)
        again.ask("POST", f"{project}/job/solve", endless)
        wait_until(lambda: again.ask("GET", f"{project}/job")["progress"]["stage"] == "Starting")
        os.kill(worker, signal.SIGKILL)
        result = wait_until(lambda: again.ask("GET", f"{project}/job")["result"])
        assert "stopped unexpectedly" in json.dumps(result)


def test_what_stops_it_from_starting_gets_one_message(command, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        in_use = command("app", "--no-browser", "--folder", "work", "--port", taken.getsockname()[1])
    absent = command("app", "absent.xlsx", "--no-browser", "--folder", "work")
    (tmp_path / "file").touch()
    no_folder = command("app", "--no-browser", "--folder", "file/work")
    for result, words in ((in_use, "is in use"), (absent, "absent.xlsx"), (no_folder, "--folder")):
        assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
        assert words in result.err
