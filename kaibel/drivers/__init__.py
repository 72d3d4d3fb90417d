"""Field I/O: reads sensors and writes outputs, behind one `Driver` protocol."""

from typing import TYPE_CHECKING

from kaibel._lazy import lazy_exports

if TYPE_CHECKING:
    from kaibel.drivers.field import open_driver, other_master
    from kaibel.drivers.protocol import Driver, Link
else:
    __getattr__, __dir__ = lazy_exports(__name__)

__all__ = ["Driver", "Link", "open_driver", "other_master"]
