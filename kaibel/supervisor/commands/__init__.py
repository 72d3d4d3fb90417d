"""The commands, and the dispatcher that authorises, validates and audits each one."""

from kaibel.supervisor.commands.standard import (
    MAX_TEXT,
    AcknowledgeAlarm,
    AddNote,
    Command,
    Controls,
    ResetTrip,
    SelectLoopSet,
    SetMode,
    SetOutput,
    SetSetpoint,
    SetTuning,
    ShelveAlarm,
    Stop,
    UnshelveAlarm,
)

__all__ = [
    "MAX_TEXT",
    "AcknowledgeAlarm",
    "AddNote",
    "Command",
    "Controls",
    "ResetTrip",
    "SelectLoopSet",
    "SetMode",
    "SetOutput",
    "SetSetpoint",
    "SetTuning",
    "ShelveAlarm",
    "Stop",
    "UnshelveAlarm",
]
