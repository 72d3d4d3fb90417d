"""A Modbus TCP connection. pymodbus frames the messages; time-outs and reconnecting are ours."""

import asyncio
from collections import deque

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU

from kaibel.drivers.session import (
    LinkError,
    SilenceError,
    UnreachableError,
    describe,
    forbid_late_delivery,
    reset_connection,
)
from kaibel.plant.rig.schema.io_map import ModbusTcpDevice

_MAX_LENGTH = 254
_Connection = tuple[asyncio.StreamReader, asyncio.StreamWriter]


async def read_frame(reader: asyncio.StreamReader) -> tuple[int, int, bytes]:
    """The transaction id, unit id and message of the next frame."""
    header = await reader.readexactly(6)
    length = int.from_bytes(header[4:])
    if header[2:4] != b"\0\0" or not 2 <= length <= _MAX_LENGTH:
        raise ModbusException("not a Modbus TCP frame")
    body = await reader.readexactly(length)
    return int.from_bytes(header[:2]), body[0], body[1:]


class TcpLine:
    def __init__(self, device: ModbusTcpDevice) -> None:
        self._host = device.host
        self._port = device.port
        self._framer = FramerSocket(DecodePDU(is_server=False))
        self._room = asyncio.Semaphore(device.max_connections)
        self._idle = deque[_Connection]()
        self._transaction = 0

    async def exchange(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        async with self._room:
            connection = self._take_idle()
            try:
                async with asyncio.timeout(timeout_s):
                    connection = connection or await self._connect(timeout_s)
                    return await self._ask(request, *connection)
            except (OSError, EOFError, UnicodeError, ModbusException) as error:
                failure = self._explain(error, connection is not None, timeout_s)
            finally:
                if connection is not None:
                    self._idle.append(connection)
            # A late reply, or a write still waiting to be sent, is discarded with its connection.
            await self.close()
            raise failure

    async def close(self) -> None:
        for _, writer in self._idle:
            reset_connection(writer.transport)
        self._idle.clear()

    async def _connect(self, timeout_s: float) -> _Connection:
        reader, writer = await asyncio.open_connection(self._host, self._port)
        forbid_late_delivery(writer.transport, timeout_s)
        return reader, writer

    def _take_idle(self) -> _Connection | None:
        """The connection that has been idle longest, unless the device has closed it meanwhile."""
        while self._idle:
            reader, writer = self._idle.popleft()
            if not (reader.at_eof() or writer.is_closing()):
                return reader, writer
            reset_connection(writer.transport)
        return None

    async def _ask(
        self, request: ModbusPDU, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> ModbusPDU:
        self._transaction = self._framer.next_transaction_id(self._transaction)
        request.transaction_id = self._transaction
        writer.write(self._framer.buildFrame(request))
        while True:
            transaction, unit, message = await read_frame(reader)
            if (transaction, unit) == (request.transaction_id, request.dev_id):
                return self._framer.decoder.decode(message)

    def _explain(self, error: Exception, connected: bool, timeout_s: float) -> LinkError:
        where = f"{self._host}:{self._port}"
        if not connected:
            return UnreachableError(f"cannot connect to {where}: {describe(error)}")
        if isinstance(error, TimeoutError):
            return SilenceError(f"no answer from {where} within {timeout_s:g} s")
        if isinstance(error, ModbusException):
            return LinkError(f"the reply from {where} is not valid Modbus TCP")
        return LinkError(f"{where} closed the connection")
