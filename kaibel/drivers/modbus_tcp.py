"""A Modbus TCP connection. pymodbus frames the messages; time-outs and reconnecting are ours."""

import asyncio

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU

from kaibel.drivers.session import LinkError, SilenceError, UnreachableError, describe, sever

_MAX_LENGTH = 254


async def read_frame(reader: asyncio.StreamReader) -> tuple[int, int, bytes]:
    """The transaction id, unit id and message of the next frame."""
    header = await reader.readexactly(6)
    length = int.from_bytes(header[4:])
    if header[2:4] != b"\0\0" or not 2 <= length <= _MAX_LENGTH:
        raise ModbusException("not a Modbus TCP frame")
    body = await reader.readexactly(length)
    return int.from_bytes(header[:2]), body[0], body[1:]


class TcpLine:
    def __init__(self, host: str, port: int) -> None:
        self._host = host
        self._port = port
        self._framer = FramerSocket(DecodePDU(is_server=False))
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None
        self._transaction = 0

    async def exchange(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        try:
            async with asyncio.timeout(timeout_s):
                if self._streams is None:
                    self._streams = await asyncio.open_connection(self._host, self._port)
                return await self._ask(request, *self._streams)
        except (OSError, EOFError, UnicodeError, ModbusException) as error:
            failure = self._explain(error, timeout_s)
        # A late reply, or a write still waiting to be sent, dies with its connection.
        await self.close()
        raise failure

    async def close(self) -> None:
        if self._streams is not None:
            sever(self._streams[1].transport)
            self._streams = None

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

    def _explain(self, error: Exception, timeout_s: float) -> LinkError:
        where = f"{self._host}:{self._port}"
        if self._streams is None:
            return UnreachableError(f"cannot connect to {where}: {describe(error)}")
        if isinstance(error, TimeoutError):
            return SilenceError(f"no answer from {where} within {timeout_s:g} s")
        if isinstance(error, ModbusException):
            return LinkError(f"the reply from {where} is not valid Modbus TCP")
        return LinkError(f"{where} closed the connection")
