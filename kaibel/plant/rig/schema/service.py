"""The rig file's tables for the running service."""

from typing import Annotated

from pydantic import Field

from kaibel.plant.rig.schema.base import Name, Positive, Table, Text

Port = Annotated[int, Field(ge=1, le=65535)]


def authority(host: str, port: int) -> str:
    """The host and port as a URL has them, with an IPv6 address in brackets."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


class Storage(Table):
    directory: Text = "data"
    """Relative to the rig file."""
    database_url_env: Name = "KAIBEL_DATABASE_URL"
    """If this variable is set, history goes to its database and not to SQLite."""
    retention_days: Positive | None = None


class OpcUaServer(Table):
    host: Text = "127.0.0.1"
    port: Port = 4840


class Server(Table):
    host: Text = "127.0.0.1"
    port: Port = 8000
    tls_certificate: Text | None = None
    tls_key: Text | None = None
    allowed_hosts: list[Text] = []
    """Names by which browsers reach this computer, besides its own host name."""
    opcua: OpcUaServer | None = None
    """Without this table there is no OPC UA server."""
