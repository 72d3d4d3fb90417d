"""A TCP listener that closes its connections when it stops."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable

from kaibel.drivers.session import describe
from kaibel.plant.errors import InputError

Conversation = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]]


@contextlib.asynccontextmanager
async def listen(host: str, port: int, converse: Conversation) -> AsyncIterator[None]:
    connections: set[asyncio.Task[None]] = set()

    async def handle(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.suppress(OSError, EOFError):
            await converse(reader, writer)

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(handle(reader, writer))
        connections.add(task)
        task.add_done_callback(connections.discard)
        task.add_done_callback(lambda _: writer.close())

    try:
        server = await asyncio.start_server(accept, host, port)
    except OSError as error:
        raise InputError(
            f"the simulator cannot listen on {host}:{port}: {describe(error)}; if another one "
            "is running, stop it or choose another port in the rig file"
        ) from None
    try:
        yield
    finally:
        server.close()
        for task in connections:
            task.cancel()
        await asyncio.gather(*connections, return_exceptions=True)
