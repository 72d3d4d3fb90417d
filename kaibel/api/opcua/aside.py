"""Keeps a write, which waits for the next scan, from holding up its connection."""

import asyncio
from typing import Any

from asyncua import ua
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.ua_binary import nodeid_from_binary

_WRITE = ua.NodeId(ua.Int32(ObjectIds.WriteRequest_Encoding_DefaultBinary))
_MAX_ASIDE = 16


def answer_writes_aside(processor: Any) -> None:
    """asyncua answers in turn, and its client hangs up when a keep-alive goes a second unmet."""
    in_turn: Any = UaProcessor.process_message
    writes: set[asyncio.Task[Any]] = set()

    async def process_message(header: Any, body: Any) -> Any:
        if len(writes) >= _MAX_ASIDE or nodeid_from_binary(body.copy()) != _WRITE:
            return await in_turn(processor, header, body)
        task = asyncio.create_task(in_turn(processor, header, body))
        writes.add(task)
        task.add_done_callback(writes.discard)
        return True

    processor.process_message = process_message
