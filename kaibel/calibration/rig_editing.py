"""Changes values in a rig file's text, and keeps its comments and its layout."""

from typing import Any

import tomlkit
from tomlkit.items import InlineTable

from kaibel.calibration.fitted_keys import Changes

_HEADING = "# Fitted by `kaibel calibrate`. Comments beside the fitted values may be out of date.\n"


def with_changes(text: str, changes: Changes) -> str:
    document = tomlkit.parse(text.removeprefix("\ufeff").removeprefix(_HEADING))
    for path, value in changes.items():
        _put(document, path.split("."), value)
    return _HEADING + tomlkit.dumps(document)


def _put(parent: Any, path: list[str], value: object) -> None:
    key, *rest = path
    if not rest:
        parent[key] = value
        return
    place = int(key) if isinstance(parent, list) else key
    if isinstance(place, str) and place not in parent:
        parent[place] = tomlkit.inline_table() if isinstance(parent, InlineTable) else {}
    if isinstance(child := parent[place], InlineTable) and rest[0] not in child and not rest[1:]:
        # Appending would leave the new key after the space that closes the table.
        pairs = [f"{tomlkit.key(k).as_string()} = {tomlkit.item(v).as_string()}" for k, v in (
            *child.items(), (rest[0], value)
        )]  # fmt: skip
        parent[place] = tomlkit.value(f"{{ {', '.join(pairs)} }}")
    else:
        _put(child, rest, value)
