"""Supervisory control, composition estimation and simulation for a Kaibel column."""

from kaibel._compat import import_hook as _import_hook

_import_hook.install()
