"""Who may talk to the app: only a page that it served itself, to someone who has its address.

Any program on this machine can connect, and any web page can make the browser send a request. So:

- The token is the first part of every path. A cookie would not do, since it is sent to every port of a host.
- The Host must be this machine's own. A site that points its name at 127.0.0.1 still sends that name.
- An Origin must be the app's own.
"""

import secrets

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

HOST = "127.0.0.1"

_HEADERS = {
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; connect-src 'self';"
        " frame-src 'self'; frame-ancestors 'none'; form-action 'none'; base-uri 'none'"
    ),
    "referrer-policy": "same-origin",  # the address holds the token
    "x-content-type-options": "nosniff",
    "cache-control": "no-store",
}


class Guard:
    """An ASGI application that passes on to `inner` only the requests that it admits."""

    def __init__(self, inner: ASGIApp, token: str, port: int) -> None:
        self._inner = inner
        self._token = token.encode()
        ending = "" if port == 80 else f":{port}"  # a browser leaves out the usual port
        self._hosts = (f"{HOST}{ending}", f"localhost{ending}")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        refusal = self._refusal(scope)
        application = self._inner if refusal is None else PlainTextResponse(refusal, 403)
        await application(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> str | None:
        headers = Headers(scope=scope)
        host = headers.get("host")
        if host not in self._hosts:
            return f"robustmix answers only at {self._hosts[0]}."
        if any(origin != f"http://{host}" for origin in headers.getlist("origin")):
            return "robustmix answers only its own page."
        given = scope["path"].removeprefix("/").partition("/")[0]
        if not secrets.compare_digest(given.encode(errors="replace"), self._token):
            return "This address lacks the token. Open the whole one that `robustmix app` printed."
        return None
