"""A question that a run has put to a person, and the answer."""

from collections.abc import Iterable
from datetime import datetime
from math import inf, isfinite
from typing import NamedTuple

from pydantic import BaseModel, ConfigDict

from kaibel.history.records import Event
from kaibel.plant.errors import InputError

ANSWERED = "prompt_answered"


class OpenPrompt(BaseModel):
    model_config = ConfigDict(
        frozen=True, use_attribute_docstrings=True, json_schema_serialization_defaults_required=True
    )

    number: int
    """Counts the run's prompts, so that a late answer is never taken for the next one's."""
    text: str
    name: str | None = None
    """Under which the value is recorded. Without one, the person only confirms."""
    unit: str = ""
    min: float | None = None
    max: float | None = None
    choices: list[str] | None = None
    """The texts to choose from. Without them, the value is a number."""

    def check(self, value: float | str | None) -> None:
        """Raise an InputError unless this value answers it."""
        if self.name is None:
            if value is not None:
                raise InputError("this prompt takes no value")
        elif self.choices:
            if value not in self.choices:
                raise InputError(f"{self.name} must be one of {', '.join(self.choices)}")
        elif not isinstance(value, int | float) or not isfinite(value):
            raise InputError(f"{self.name} must be a number")
        elif value < (low := -inf if self.min is None else self.min):
            raise InputError(f"{self.name} must be at least {self._shown(low)}, not {value:g}")
        elif value > (high := inf if self.max is None else self.max):
            raise InputError(f"{self.name} must be at most {self._shown(high)}, not {value:g}")

    def read(self, given: float | str | None) -> float | str | None:
        """A text such as "1.2 kg" as a number in the prompt's unit. It is too slow for the scan."""
        from kaibel.plant.units.conversion import to_unit

        if isinstance(given, str) and self.name and not self.choices:
            return to_unit(given, self.unit or "fraction")
        return given

    def _shown(self, value: float) -> str:
        return f"{value:g} {self.unit}".rstrip()


class Answer(NamedTuple):
    time: datetime
    by: str
    text: str
    """Of the prompt."""
    name: str
    """Empty if the person only confirmed."""
    value: float | str | None
    unit: str


def answers_in(events: Iterable[Event]) -> list[Answer]:
    return [
        Answer(
            event.time, str(new.get("by")), event.message, event.target, value, str(new.get("unit"))
        )
        for event in events
        if event.action == ANSWERED
        and isinstance(new := event.new, dict)
        and ((value := new.get("value")) is None or isinstance(value, float | int | str))
    ]
