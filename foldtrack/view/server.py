"""The read-only server behind `foldtrack watch`."""

import socket
import threading

import uvicorn
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.routing import Route

from foldtrack.protocols.errors import InputError, JournalError
from foldtrack.view.catalog import Catalog, printable
from foldtrack.view.documents import Documents
from foldtrack.view.page import page

_LOOPBACK = "127.0.0.1"
_USUAL_PORT = 8742
_HEADERS = {
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


def listen(port: int | None) -> socket.socket:
    """A socket on loopback: at `port`, or else at the usual one if that is free, or else at any."""
    try:
        return socket.create_server((_LOOPBACK, _USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return listen(0)
        raise InputError(
            f"cannot listen on port {port}: {error.strerror}; choose another, or leave out --port"
        ) from None


def address(listener: socket.socket) -> str:
    return f"http://{_LOOPBACK}:{listener.getsockname()[1]}/"


def build_server(catalog: Catalog) -> uvicorn.Server:
    documents, lock, html = Documents(catalog, live=True), threading.Lock(), b"".join(page())

    def document(request: Request) -> Response:
        try:
            with lock:
                body = documents.get(request.path_params["name"])
        except LookupError:
            return PlainTextResponse("Not Found", 404, _HEADERS)
        except JournalError as error:
            return PlainTextResponse(printable(str(error)), 503, _HEADERS)
        return Response(body, headers=_HEADERS, media_type="application/json")

    app = Starlette(
        routes=[
            Route("/", lambda request: HTMLResponse(html, headers=_HEADERS)),
            Route("/data/{name:path}", document),
        ],
        # A web page elsewhere can point its own host name at loopback, but not send these names.
        middleware=[Middleware(TrustedHostMiddleware, allowed_hosts=[_LOOPBACK, "localhost"])],
    )
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=2,
    )
    return uvicorn.Server(config)
