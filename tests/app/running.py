"""The app as a user starts it, and plain requests to it."""

import http.client
import json
import os
import subprocess
import sys
from types import SimpleNamespace
from urllib.parse import quote, urlsplit

from tests.support import ROOT


class Running:
    def __init__(self, folder, *arguments):
        self.folder = folder
        self.process = subprocess.Popen(
            [sys.executable, "-m", "robustmix", "app", "--no-browser", "--folder", folder, *arguments],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            cwd=ROOT,
            env={key: value for key, value in os.environ.items() if key != "ROBUSTMIX_DEBUG"},
        )
        self.address = self.process.stdout.readline().strip()
        assert self.address, self.process.stderr.read()
        parts = urlsplit(self.address)
        self.host = parts.hostname
        self.port = parts.port
        self.root = parts.path

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self.process:
            self.process.terminate()

    def send(self, method, path, body=None, headers=None):
        """`path` is from the app's own address, unless it begins with a slash."""
        connection = http.client.HTTPConnection(self.host, self.port, timeout=120)
        try:
            connection.request(
                method, path if path.startswith("/") else self.root + path, body, headers or {}
            )
            response = connection.getresponse()
            return SimpleNamespace(status=response.status, headers=response.headers, body=response.read())
        finally:
            connection.close()

    def ask(self, method, path, value=None):
        response = self.send(method, path, None if value is None else json.dumps(value))
        assert response.status == 200, response.body
        return json.loads(response.body)

    def new_project(self, files=None):
        path = f"projects/{self.ask('POST', 'projects')['id']}"
        for name, content in (files or {}).items():
            assert self.send("PUT", f"{path}/files?name={quote(name)}", content).status == 200
        return path

    def do(self, project, task, **request):
        job = self.ask("POST", f"{project}/job/{task}", request)
        while job["result"] is None:
            job = self.ask("GET", f"{project}/job")
        return job["result"]
