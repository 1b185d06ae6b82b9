"""The probes and metrics of a service, over HTTP."""

import contextlib
import socket
from collections.abc import Awaitable, Callable, Iterator
from typing import Any

import uvicorn
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from gridmend.errors import GridmendError

#: Returns what is wrong, or None.
Probe = Callable[[], Awaitable[str | None]]


class HealthServer(uvicorn.Server):
    def __init__(self, host: str, port: int, live: Probe, ready: Probe) -> None:
        self.probes = {"/healthz": live, "/readyz": ready}
        super().__init__(
            uvicorn.Config(
                self._answer, interface="asgi3", lifespan="off", ws="none", log_config=None, access_log=False
            )
        )
        try:
            self.listener = socket.create_server(
                (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
            )
        except OSError as error:
            raise GridmendError(
                f"cannot listen on {host}:{port} (GRIDMEND_HTTP_HOST, GRIDMEND_HTTP_PORT): {error.strerror}"
            ) from None

    async def run_until_told(self) -> None:
        await self.serve([self.listener])

    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """The service handles signals, and stops this server last."""
        yield

    async def _answer(self, scope: Any, _receive: Any, send: Any) -> None:
        status, body, kind = 404, b"not found\n", "text/plain; charset=utf-8"
        if scope["path"] == "/metrics":
            status, body, kind = 200, generate_latest(), CONTENT_TYPE_LATEST
        elif probe := self.probes.get(scope["path"]):
            trouble = await probe()
            status, body = 503 if trouble else 200, f"{trouble or 'ok'}\n".encode()
        await send({"type": "http.response.start", "status": status, "headers": [(b"content-type", kind.encode())]})
        await send({"type": "http.response.body", "body": body})
