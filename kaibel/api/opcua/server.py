"""Runs the OPC UA server on a thread of its own."""

import asyncio
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

from asyncua import ua
from asyncua.server.server import Server

from kaibel.api.access.authentication import Authenticator
from kaibel.api.opcua.nodes import NAMESPACE, add_variables, values_of, variables_of
from kaibel.api.opcua.sessions import Backend
from kaibel.drivers.opcua import security
from kaibel.drivers.opcua.standard_nodes import build_standard_nodes
from kaibel.drivers.session import describe
from kaibel.history.records import Event
from kaibel.plant.errors import InputError
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.service import OpcUaServer, authority
from kaibel.supervisor.service import Service

MAX_CONNECTIONS = 32
_MAX_MESSAGE_BYTES = 2**20
_POLL_S = 0.1
_POLICIES = ("Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss")


class TagServer:
    """Create it before the scan starts: building the address space takes seconds of CPU time."""

    def __init__(
        self, rig: Rig, place: OpcUaServer, directory: Path, authenticator: Authenticator
    ) -> None:
        self.url = f"opc.tcp://{authority(place.host, place.port)}"
        self._variables = variables_of(rig)
        self._backend = Backend(authenticator)
        self._server = Server(self._backend)
        self._stopping = threading.Event()

        certificate, key = directory / "opcua/server.der", directory / "opcua/server-key.pem"
        if not (certificate.exists() and key.exists()):
            security.create_identity(certificate, key, "kaibel-server")
        self._backend.certificate = security.read_certificate(certificate, "server.opcua")
        self._backend.private_key = security.read_key(key, "server.opcua")
        self.fingerprint = security.fingerprints(self._backend.certificate)["SHA-256"]
        self._runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
        self._runner.run(self._build(rig))

    def close(self) -> None:
        self._runner.close()

    @contextmanager
    def serving(self, service: Service) -> Iterator[threading.Thread]:
        """Gives the server's thread, which ends early only on failure."""
        self._backend.service = service
        try:
            self._runner.run(self._server.start())
        except OSError as error:
            raise InputError(
                f"server.opcua: cannot listen on {self.url}: {describe(error)}"
            ) from None
        assert self._server.bserver is not None
        self._backend.connections = self._server.bserver.clients
        thread = threading.Thread(
            target=self._runner.run,
            args=(self._follow(service),),
            name="OPC UA server",
            daemon=True,
        )
        thread.start()
        try:
            yield thread
        finally:
            self._stopping.set()
            thread.join()

    async def _build(self, rig: Rig) -> None:
        server = self._server
        server.set_endpoint(self.url)
        server.set_server_name(rig.name)
        server.product_uri, server.application_type = NAMESPACE, ua.ApplicationType.Server
        server.set_security_policy(
            [ua.SecurityPolicyType[f"{p}_SignAndEncrypt"] for p in _POLICIES]
        )
        server.set_identity_tokens([ua.UserNameIdentityToken])
        server.limits.max_message_size = _MAX_MESSAGE_BYTES
        self._backend.max_connections = MAX_CONNECTIONS
        await build_standard_nodes(server)
        await server.set_application_uri(security.application_uri(self._backend.certificate))
        release, now = version("kaibel"), datetime.now(UTC)
        await server.set_build_info(NAMESPACE, "kaibel", "kaibel", release, release, now)
        index = await server.register_namespace(NAMESPACE)
        self._nodes = {n: ua.NodeId(ua.String(n), ua.Int16(index)) for n in self._variables}
        self._backend.variables = {self._nodes[n]: each for n, each in self._variables.items()}
        await add_variables(server, index, self._variables)

    async def _follow(self, service: Service) -> None:
        shown = None
        try:
            while not self._stopping.is_set():
                fresh, snapshot = service.pacer.is_fresh, service.supervisor.snapshot
                if (snapshot.scan, fresh) != shown:
                    shown = (snapshot.scan, fresh)
                    for name, value in values_of(self._variables, snapshot, fresh).items():
                        await self._server.write_attribute_value(self._nodes[name], value)
                await self._sweep()
                await asyncio.sleep(_POLL_S)
        finally:
            await self._server.stop()

    async def _sweep(self) -> None:
        """Close sessions without a user or a connection, and connections with oversized buffers."""
        connections = {connection.peer_name: connection for connection in self._backend.connections}
        unwanted = [p for p, c in connections.items() if len(c._buffer) > _MAX_MESSAGE_BYTES]
        for session in list(self._backend.sessions):
            if session.login and session.actor is None:
                unwanted.append(session.name)
                supervisor, user, session.login = (
                    self._backend.service.supervisor,
                    session.login.user,
                    None,
                )
                time, reason = supervisor.clock.now(), "the sign-in no longer holds"
                supervisor.record(Event(time, "system", "opcua_closed", user, message=reason))
            if session.name not in connections or session.state.name == "Closed":
                self._backend.sessions.remove(session)
                await session.close_session()
        for peer in connections.keys() & unwanted:
            if transport := connections[peer].transport:
                transport.abort()
