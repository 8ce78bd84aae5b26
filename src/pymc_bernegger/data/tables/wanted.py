"""What a reader asks of a table: its columns, and what each holds."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any


class Role(Enum):
    """What a column holds, which decides how its cells are read."""

    AMOUNT = auto()
    """Money that adds up. Totals are sought in the first such column."""
    TERM = auto()
    """Other money, in the same unit."""
    COUNT = auto()
    FACTOR = auto()
    """A ratio, which may be written in per cent and is never in the thousands."""
    CODE = auto()
    """A name or a date, in which 1.10 is not 1.1."""
    OTHER = auto()


MONEY = (Role.AMOUNT, Role.TERM)
FIGURES = (*MONEY, Role.COUNT)


@dataclass(frozen=True)
class Wanted:
    """A column, with the argument that named it. One that is `optional` may be absent."""

    name: Any
    role: Role
    argument: str = ""
    optional: bool = False


def wanted_by(arguments: Mapping[str, Any], roles: Mapping[str, Role]) -> list[Wanted]:
    """List the columns that some arguments name, in the order of `roles`."""
    return [
        Wanted(arguments[argument], role, argument)
        for argument, role in roles.items()
        if isinstance(arguments.get(argument), str)
    ]


def names_of(wanted: Iterable[Wanted], *roles: Role) -> list[Any]:
    """List the columns that have one of some roles, or all of them, each once."""
    return list(dict.fromkeys(w.name for w in wanted if not roles or w.role in roles))
