"""Leases of outputs to an external controller, which end when it stops writing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from kaibel.control.errors import RefusedError, require_within

MAX_TIMEOUT_S = 600.0


@dataclass
class Lease:
    holder: str
    before: dict[str, float]
    """Each of its outputs, with the value it had when it was taken over."""
    timeout_s: float
    silent_s: float = 0.0


class Leases:
    def __init__(self, scan_s: float) -> None:
        self._least_timeout_s = 2 * scan_s
        self.by_output: dict[str, Lease] = {}

    def grant(self, holder: str, outputs: Mapping[str, float], timeout_s: float) -> None:
        require_within("the time-out", timeout_s, self._least_timeout_s, MAX_TIMEOUT_S, "s")
        if not outputs:
            raise RefusedError("invalid", "name at least one output")
        for tag in outputs.keys() & self.by_output.keys():
            owner = self.by_output[tag].holder
            raise RefusedError("conflict", f"{tag} belongs to the controller of {owner}")
        self.by_output |= dict.fromkeys(outputs, Lease(holder, dict(outputs), timeout_s))

    def held(self, holder: str, tags: Sequence[str]) -> list[Lease]:
        for tag in tags:
            if tag not in self.by_output or self.by_output[tag].holder != holder:
                why = "a person, a trip or the time-out may have ended its lease"
                raise RefusedError("conflict", f"your controller does not hold {tag:.40}: {why}")
        return [self.by_output[tag] for tag in tags]

    def age(self, step_s: float) -> list[Lease]:
        """Returns those that have been silent for too long."""
        if not self.by_output:
            return []
        leases = list({id(lease): lease for lease in self.by_output.values()}.values())
        for lease in leases:
            lease.silent_s += step_s
        return [lease for lease in leases if lease.silent_s > lease.timeout_s]

    def end(self, lease: Lease) -> None:
        self.by_output = {tag: held for tag, held in self.by_output.items() if held is not lease}
