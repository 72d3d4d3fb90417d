"""Connects commands to a running supervisor."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kaibel.cli.common.options import rig_or_default
from kaibel.cli.common.rig_notice import print_rig
from kaibel.plant.errors import InputError

if TYPE_CHECKING:
    from kaibel.client import Client

UrlOption = Annotated[
    str | None,
    typer.Option(
        "--url",
        metavar="URL",
        help="The supervisor's sign-in link, or its address if KAIBEL_TOKEN holds a token.",
        show_default="KAIBEL_URL, the address in ./rig.toml, or http://127.0.0.1:8000",
    ),
]
CERTIFICATE_VARIABLE = "KAIBEL_CERTIFICATE"


@contextmanager
def connected(url: str | None, rig: str | None = None) -> Iterator["Client"]:
    """A refusal is bad input and exits with 2; a service that does not answer exits with 1."""
    from kaibel.client import Client, KaibelError, Refused
    from kaibel.client.connection import URL_VARIABLE

    certificate: str | Path | None = os.environ.get(CERTIFICATE_VARIABLE) or None
    rig = None if url or os.environ.get(URL_VARIABLE) else rig_or_default(rig)
    if rig:
        url, stated = _address_in(rig)
        certificate = stated or certificate
    try:
        with Client(url, certificate=certificate) as client:
            print_rig(f"{client.rig_name()} (running at {client.url})")
            yield client
    except Refused as error:
        raise InputError(str(error)) from None
    except KaibelError as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(1) from None


def _address_in(rig: str) -> tuple[str, Path | None]:
    from kaibel.plant.rig import load_rig
    from kaibel.plant.rig.schema.service import authority

    loaded = load_rig(rig)
    server = loaded.server
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(server.host, server.host)
    if server.tls_certificate:
        return f"https://{authority(host, server.port)}", loaded.path(server.tls_certificate)
    return f"http://{authority(host, server.port)}", None
