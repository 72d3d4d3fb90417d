"""The command that tells the scan that an account was revoked or has another role."""

from dataclasses import dataclass
from datetime import datetime

from kaibel.supervisor.actors import Actor, Role
from kaibel.supervisor.commands import Command, Controls


@dataclass(frozen=True)
class ChangeAccess(Command):
    """Tells the scan an account's present role, which overrules that of its waiting commands."""

    action = "change_access"
    role = "engineer"
    routine = True
    name: str
    present_role: Role | None
    """None if the account is revoked."""

    def allows(self, role: Role) -> bool:
        return self.present_role is not None and Actor(self.name, self.present_role).has(role)

    def refuses(self, actor: Actor, role: Role) -> bool:
        """Whether it cancels a command of that actor which takes that role."""
        return actor.name == self.name and not self.allows(role)

    @property
    def reason(self) -> str:
        if self.present_role is None:
            return f"the access of {self.name} was revoked"
        return f"the role of {self.name} was changed to {self.present_role}"

    def apply(self, controls: Controls, time: datetime) -> None:
        return
