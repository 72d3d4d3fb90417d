"""The headers by which a sender says when it issued a command, on the supervisor's own clock."""

import re
from collections.abc import Callable
from math import inf

from starlette.datastructures import Headers

from kaibel.api.command_submission import command_limit_s
from kaibel.api.errors import ApiError
from kaibel.supervisor.commands.late_commands import Origin
from kaibel.supervisor.service import Service

_STAMP = re.compile(r"(\w{1,32}):(-?[0-9]{1,12}(?:\.[0-9]{1,20})?)")


def clock_headers(service: Service) -> dict[str, str]:
    """The clock headers for every reply to a caller who has signed in."""
    late = service.supervisor.late_commands
    return {
        "Kaibel-Clock": f"{late.start_id}:{late.now_s():.6f}",
        "Kaibel-Command-Limit": f"{command_limit_s(service):g}",
    }


def origin_of(service: Service, headers: Headers, is_abandoned: Callable[[], bool]) -> Origin:
    """Call it as soon as the headers have come: the body may take much longer."""
    late = service.supervisor.late_commands
    if (stamp := headers.get("kaibel-issued")) is None:
        return Origin(late.now_s(), inf, is_abandoned)
    if not (match := _STAMP.fullmatch(stamp)):
        wanted = "ID:SECONDS, as in the header Kaibel-Clock of a reply"
        raise ApiError("invalid", f"the header Kaibel-Issued must be {wanted}")
    issued_s = min(float(match[2]), late.now_s()) if match[1] == late.start_id else -inf
    return Origin(issued_s, command_limit_s(service), is_abandoned)
