"""Finds Modbus TCP replies in a byte stream, and tells which request each belongs to."""

import re

HEADER_SIZE = 6
_REPLY_START = re.compile(rb"..\x00\x00\x00[\x02-\xff].[\x01-\x06\x0f\x10\x80-\xff].", re.DOTALL)
_LAST_READ_FUNCTION = 4
_EXCEPTION_SIZE, _CONFIRMATION_SIZE = 9, 12
_UNSPECIFIED_UNITS = {0, 255}


def split_reply(data: bytes, request: bytes, echoes: bool) -> tuple[bytes, bytes]:
    """The first whole frame, if there is one, and what is left. Bytes before it are dropped.

    A reply's size follows from its contents, since many devices get the header's length wrong.
    An echo of the request has only the header to go by.
    """
    if not (start := _REPLY_START.search(data)):
        return b"", data
    data = data[start.start() :]
    function = data[HEADER_SIZE + 1]
    is_read = function <= _LAST_READ_FUNCTION
    if echoes or data.startswith(request) or (is_read and request.startswith(data)):
        size = HEADER_SIZE + data[HEADER_SIZE - 1]
    elif is_read:
        size = _EXCEPTION_SIZE + data[HEADER_SIZE + 2]
    else:
        size = _EXCEPTION_SIZE if function & 0x80 else _CONFIRMATION_SIZE
    return (data[:size], data[size:]) if len(data) >= size else (b"", data)


def is_from(frame: bytes, unit: int) -> bool:
    sender = frame[HEADER_SIZE]
    return sender == unit or bool({sender, unit} & _UNSPECIFIED_UNITS)


class TransactionIds:
    """Some devices return an id with its bytes swapped, only its low byte, or always the same."""

    def __init__(self) -> None:
        self.current = 1  # so that the first is not 1, which a fixed id often is
        self.are_returned = True
        self._fixed, self._suspected = 0, (0, 0)

    def advance(self) -> int:
        self.current = self.current % 0xFFFF + 1
        return self.current

    def may_be_fixed(self, returned: int) -> None:
        """If this id comes back for the next request too, it is the only one the device has."""
        self._suspected = self.current % 0xFFFF + 1, returned

    def meant_by(self, returned: int) -> int:
        """Ask only while no earlier reply is owed, since that one could bear any of these ids."""
        swapped = int.from_bytes(self.current.to_bytes(2), "little")
        if returned in (self.current, swapped):
            return self.current
        if (self.current, returned) == self._suspected:
            self._fixed = returned
        if returned in (self._fixed, self.current & 0xFF):
            self.are_returned = False
            return self.current
        return returned
