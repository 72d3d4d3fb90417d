"""A TCP listener that takes its connections with it when it stops."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable

from kaibel.drivers.session import describe
from kaibel.plant.errors import InputError

Conversation = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]]


@contextlib.asynccontextmanager
async def listen(host: str, port: int, converse: Conversation) -> AsyncIterator[None]:
    conversations: set[asyncio.Task[None]] = set()

    async def attend(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.suppress(OSError, EOFError):
            await converse(reader, writer)

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(attend(reader, writer))
        conversations.add(task)
        task.add_done_callback(conversations.discard)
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
        for task in conversations:
            task.cancel()
        await asyncio.gather(*conversations, return_exceptions=True)
