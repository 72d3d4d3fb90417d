"""The instance lock, which allows one supervisor for each rig."""

import hashlib
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from kaibel.plant.errors import InputError
from kaibel.plant.rig import Rig


@contextmanager
def instance_lock(rig: Rig, directory: Path) -> Iterator[None]:
    """Hold the rig's data directory and each of its devices, on this computer.

    The system drops these locks when the process dies, so a crash leaves none behind.
    """
    places = {directory / "supervisor.lock": f"the data directory {directory}"}
    for name, device in rig.devices.items():
        digest = hashlib.sha256(device.endpoint.encode()).hexdigest()[:16]
        places[Path(tempfile.gettempdir()) / f"kaibel-{digest}.lock"] = (
            f"{name} ({device.endpoint})"
        )
    with ExitStack() as held:
        for path, what in places.items():
            try:
                # Writable by all, so that it also stops a supervisor under another account.
                held.enter_context(FileLock(path, blocking=False, mode=0o666, thread_local=False))
            except Timeout:
                raise InputError(f"another supervisor is already running on {what}") from None
            except OSError as error:
                raise InputError(f"{path}: cannot lock {what}: {error.strerror}") from None
        yield
