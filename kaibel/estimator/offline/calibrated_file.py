"""Writes a calibration into a rig file's text, and leaves the rest of the text unchanged."""

import json
import re
import textwrap

from kaibel.estimator.offline.calibration import Fit
from kaibel.plant.errors import InputError
from kaibel.plant.rig import parse_rig

_OLD_TABLES = re.compile(
    r"^[ \t]*\[estimator\.calibration[^\]\n]*\].*?(?=(?:^[ \t]*(?:#[^\n]*)?\n)*^[ \t]*\[|\Z)",
    re.MULTILINE | re.DOTALL,
)


def without_calibration(text: str) -> str:
    return _OLD_TABLES.sub("", text.replace("\r\n", "\n").replace("\r", "\n")).rstrip("\n")


def calibrated_text(text: str, source: str, fit: Fit) -> str:
    text = without_calibration(text)
    lines = [
        "\n\n[estimator.calibration.corrections]",
        f"# Written by `kaibel calibrate`, from {fit.hours:.1f} h and {fit.counts['used']} samples."
        " The estimator adds",
        "# these to the values above. Each comment has the fitted value and its 95 % interval.",
    ]
    remark = {"yes": "", "partly": "; partly determined", "no": "; not determined"}
    comments = {
        p.name: f"  # {p.value:.4f} +/- {p.half_width:.4f} {p.unit}".rstrip() + remark[p.determined]
        for p in fit.parameters
    }
    for name, correction in fit.table.corrections.items():
        lines.append(f"{_key(name)} = {correction!r}{comments.get(name, '')}")
    lines += [
        "\n[estimator.calibration.covariance_root]",
        "# How their errors go together. Do not edit this table.",
    ]
    for name, row in fit.table.covariance_root.items():
        numbers = ", ".join(map(repr, row))
        wrapped = textwrap.wrap(numbers, 98, break_on_hyphens=False)
        lines.append(f"{_key(name)} = [\n" + "".join(f"  {part}\n" for part in wrapped) + "]")
    text += "\n".join(lines) + "\n"
    try:
        parse_rig(text, source)
    except InputError:
        raise InputError(
            f"{source}: the calibration cannot be added to this file; write `estimator` as a "
            "[estimator] table, and delete any calibration in it"
        ) from None
    return text


def _key(name: str) -> str:
    return json.dumps(name, ensure_ascii=False)
