"""The HTTP server, in a thread of its own, and the checks that every request must pass."""

from __future__ import annotations

import asyncio
import logging
import re
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError
from aiohttp.typedefs import Handler

from polyconsensus.orchestrator.watch.access import Access
from polyconsensus.orchestrator.watch.routes import refusal
from polyconsensus.topology.errors import InputError

_REQUEST_LIMIT_BYTES = 16 << 10
_MOST_CONNECTIONS = 64  # the sensors need this process's file descriptors more
_SHUTDOWN_S = 0.5
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",  # the pages carry the rest of their policy themselves
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def _is_our_mistake(record: logging.LogRecord) -> bool:
    """Keeps a malformed request or a vanished browser out of the log. It is no news, and may show the token."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | ConnectionError))


_log = logging.getLogger(__name__)
_log.addFilter(_is_our_mistake)


@contextmanager
def serving(access: Access, routes: Iterable[web.RouteDef]) -> Iterator[None]:
    closing: Future[None] = Future()
    thread = threading.Thread(target=lambda: asyncio.run(_serve(access, routes, closing)), daemon=True)
    thread.start()
    try:
        yield
    finally:
        closing.set_result(None)
        thread.join(10 * _SHUTDOWN_S)


async def _serve(access: Access, routes: Iterable[web.RouteDef], closing: Future[None]) -> None:
    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        refused = _refuse(access, request)
        response = await _answer(request, handler) if refused is None else refused
        response.headers.update(_HEADERS)
        return response

    app = web.Application(middlewares=[guarded], client_max_size=_REQUEST_LIMIT_BYTES)
    app.add_routes(routes)
    runner = web.AppRunner(
        app, access_log=None, logger=_log, shutdown_timeout=_SHUTDOWN_S, auto_decompress=False, lingering_time=1
    )
    await runner.setup()
    handlers = runner.server
    assert handlers is not None

    def accept() -> asyncio.Protocol:
        """Takes a connection. The oldest are dropped to make room, so that stuck ones cannot keep a page out."""
        for old in [each for each in handlers.connections if each.transport][: 1 - _MOST_CONNECTIONS]:
            assert old.transport is not None
            old.transport.abort()
        return handlers()

    listener = await asyncio.get_running_loop().create_server(accept, sock=access.socket, backlog=_MOST_CONNECTIONS)
    await asyncio.wrap_future(closing)
    listener.close()
    await runner.cleanup()


def _refuse(access: Access, request: web.Request) -> web.Response | None:
    host = request.headers.get("Host", "")
    if not access.is_own_host(host):
        return refusal(403, "the Host of this request is not this run's. Use the address that the run printed")
    if request.headers.get("Origin") not in (None, f"http://{host}", f"https://{host}"):
        return refusal(403, "this request comes from another site's page")
    header = re.sub(r"(?i)^bearer +", "", request.headers.get("Authorization", ""))
    token = header or request.query.get("token", "")
    if not access.has_token(token):
        return refusal(401, "the token is missing, or is another run's. Use the whole address that the run printed")
    return None


async def _answer(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except InputError as error:
        return refusal(400, str(error))
    except web.HTTPRequestEntityTooLarge:
        return refusal(413, f"a request may hold {_REQUEST_LIMIT_BYTES:,} bytes. Send a long fault in parts")
    except web.HTTPException as error:
        return refusal(error.status, f"there is no {request.method} {request.path[:80]}. See docs/watch.md")
