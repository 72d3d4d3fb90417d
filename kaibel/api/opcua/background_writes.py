"""Keeps a write, which waits for the next scan, from holding up its connection.

Each write is also told when it was issued, so that a late one can be refused.
"""

import asyncio
from math import inf
from typing import Any

from asyncua import ua
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary

from kaibel.api.command_submission import command_limit_s, request_origin
from kaibel.api.opcua.request_times import ClientClock
from kaibel.supervisor.commands.late_commands import Origin
from kaibel.supervisor.service import Service

_WRITE = ua.NodeId(ua.Int32(ObjectIds.WriteRequest_Encoding_DefaultBinary))
_MAX_IN_BACKGROUND = 16
_YEAR_OF_NO_TIMESTAMP = 1601


def answer_writes_in_background(processor: Any, service: Service | None = None) -> None:
    """asyncua answers in turn, and its client hangs up when a keep-alive is a second late."""
    in_turn: Any = UaProcessor.process_message
    writes: set[asyncio.Task[Any]] = set()
    clock = ClientClock()

    def origin_of(service: Service, request: ua.RequestHeader) -> Origin:
        issued_s = service.supervisor.late_commands.now_s()
        if request.Timestamp.year > _YEAR_OF_NO_TIMESTAMP:
            issued_s = clock.issued_s(request.Timestamp.timestamp(), issued_s)
        valid_s = min(request.TimeoutHint / 1000 or inf, command_limit_s(service))
        return Origin(issued_s, valid_s, processor._transport.is_closing)

    async def process_message(header: Any, body: Any) -> Any:
        unread = body.copy()
        kind = nodeid_from_binary(unread)
        if service is not None:
            request_origin.set(origin_of(service, struct_from_binary(ua.RequestHeader, unread)))
        if len(writes) >= _MAX_IN_BACKGROUND or kind != _WRITE:
            return await in_turn(processor, header, body)
        task = asyncio.create_task(in_turn(processor, header, body))
        writes.add(task)
        task.add_done_callback(writes.discard)
        return True

    processor.process_message = process_message
