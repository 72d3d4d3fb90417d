"""Who gives a command."""

from typing import Literal, NamedTuple, get_args

Role = Literal["viewer", "operator", "engineer"]
"""Each role can do all that those before it can."""

ROLES: tuple[Role, ...] = get_args(Role)


class Actor(NamedTuple):
    name: str
    role: Role
    automatic: bool = False
    """A plan or purity control, as against a person or their script."""

    def has(self, role: Role) -> bool:
        return ROLES.index(self.role) >= ROLES.index(role)
