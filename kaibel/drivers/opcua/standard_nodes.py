"""What kaibel's OPC UA servers share."""

import gc
import logging

from asyncua.server.server import Server

# It logs a traceback for each client that it turns away.
logging.getLogger("asyncua.server").setLevel(logging.CRITICAL)


async def build_standard_nodes(server: Server) -> None:
    """Build the standard nodes with garbage collection off, since it would double the time."""
    gc.disable()
    try:
        await server.init()
    finally:
        gc.enable()
