"""Serves the application from a thread of its own."""

import asyncio
import errno
import ipaddress
import socket
import ssl
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from kaibel.api.access.revocation import following_accounts
from kaibel.api.app import create_app
from kaibel.api.context import Context
from kaibel.drivers.session import describe
from kaibel.plant.errors import InputError
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.service import authority

MAX_CONNECTIONS = 256
_GRACE_S = 2


class PortBusyError(InputError):
    """Another program has the port."""


class Listener:
    """The port and the TLS files, checked before the rig is touched. Port 0 takes a free one."""

    def __init__(self, rig: Rig, host: str, port: int) -> None:
        self.tls = _tls_files(rig)
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self.socket = socket.create_server((host, port), family=family)
        except (OSError, TypeError) as error:
            place = f"cannot listen on {host}:{port}"
            if getattr(error, "errno", None) == errno.EADDRINUSE:
                remedy = "stop the program that has it, or give another --port"
                raise PortBusyError(f"{place}: the port is in use; {remedy}") from None
            cause = describe(error.__context__ or error)
            raise InputError(f"{place}: {cause}") from None
        # Connections inherit it. Without it, a reply's body waits 40 ms for its headers' receipt.
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        bound, port = self.socket.getsockname()[:2]
        address = ipaddress.ip_address(bound)
        self.is_loopback = address.is_loopback
        if address.is_unspecified:
            host = "::1" if address.version == 6 else "127.0.0.1"
        self.url = f"{'https' if self.tls else 'http'}://{authority(host, port)}"

    def close(self) -> None:
        self.socket.close()


class _Connection(H11Protocol):
    """Past the limit, the oldest connection that is not serving a signed-in caller makes room.

    Refusing the newest instead would let an unauthenticated caller lock an operator out, and having
    no limit would let one use up the file descriptors that the drivers and the history need.
    """

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._made_at = time.monotonic()
        if len(self.connections) > MAX_CONNECTIONS:
            spare = [c for c in self.connections if isinstance(c, _Connection) and c._is_spare]
            oldest = min(spare, key=lambda connection: connection._made_at)
            self.connections.discard(oldest)
            oldest.transport.abort()

    @property
    def _is_spare(self) -> bool:
        return not self.cycle or self.cycle.response_complete or "actor" not in self.scope["state"]


@contextmanager
def serve_http(context: Context, listener: Listener) -> Iterator[threading.Thread]:
    """Serve until the block ends. Gives the server's thread, which ends early only on failure."""
    certificate, key = listener.tls or (None, None)
    server = uvicorn.Server(
        uvicorn.Config(
            create_app(context),
            http=_Connection,
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="error",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=_GRACE_S,
            ssl_certfile=certificate,
            ssl_keyfile=key,
        )
    )
    thread = threading.Thread(
        target=server.run, args=([listener.socket],), name="HTTP server", daemon=True
    )
    with following_accounts(context.service, context.authenticator, context.runner):
        thread.start()
        try:
            while thread.is_alive() and not server.started:
                time.sleep(0.01)
            yield thread
        finally:
            context.closing.set()
            server.should_exit = True
            thread.join(_GRACE_S + 3)


def _tls_files(rig: Rig) -> tuple[Path, Path] | None:
    if not (rig.server.tls_certificate and rig.server.tls_key):
        return None
    certificate, key = rig.path(rig.server.tls_certificate), rig.path(rig.server.tls_key)
    for name, path in (("tls_certificate", certificate), ("tls_key", key)):
        if not path.is_file():
            raise InputError(f"server.{name}: there is no file {path}")
    try:
        # Without a password given, OpenSSL would wait for one at the terminal.
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except ssl.SSLError:
        wanted = "a PEM certificate and its own unencrypted key"
        raise InputError(f"server: {certificate} and {key} are not {wanted}") from None
    except OSError as error:
        raise InputError(f"server: cannot read {certificate} or {key}: {describe(error)}") from None
    return certificate, key
