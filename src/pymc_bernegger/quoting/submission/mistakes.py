"""Gathering all that is wrong in a submission, so that its author can mend it in one go.

Each mistake has its place in the file, and its advice is written in terms of the submission's keys.

Reading a submission takes many steps. A step that finds a mistake records it and gives `FAILED`,
and a step that needs a failed result is skipped, so that one mistake is reported once. None never
means a failure: it stands for an optional section that the submission does not have.
"""

import difflib
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import partial
from typing import Any, Final, NamedTuple

from pydantic import ValidationError

from pymc_bernegger._base.messages import InputError, Option, spelt, text_of_error
from pymc_bernegger.data.tables.problems import counted
from pymc_bernegger.quoting.submission.schema import SECTIONS, Keys, TableKeys
from pymc_bernegger.quoting.submission.source import Place, Submission, as_toml, written

# The library's arguments that are keys under another name, or of a section that is not in hand.
_KEYS: dict[str, Place] = {
    "exposure": ("premium", "amount"),
    "future": ("premium", "future"),
    "dates": ("claims", "year"),
    "year": ("claims", "year"),
    "year_start": ("inception",),
    "to": ("inception",),
    "extrapolate": ("model", "extrapolate"),
    "force": ("model", "force"),
    "market": ("market",),
    "prior": ("profile",),
    "profile": ("profile",),
    "claims": ("claims",),
}
_FILES = ("path", "source", "table", "data")
_NIL_LISTING = (
    "If the treaty has had no claims, leave [claims] out, and give a [profile] with a curve under "
    "[market]. Years that were free of losses then go under [experience], as years and above."
)
_MOST_SHOWN = 50  # more mistakes than this come from one cause, such as the wrong file
_LONGEST_PLACE = 80  # characters that are shown of an unknown key


def _place_of(argument: str, section: Place) -> Place | None:
    """Find the key that gives one of the library's arguments, looking first in a section."""
    name = "file" if argument in _FILES else argument
    if section and name in SECTIONS[str(section[0])].model_fields:
        return (*section, name)
    owners = (owner for owner, keys in SECTIONS.items() if owner and name in keys.model_fields)
    return _KEYS.get(name) or next(((owner, name) for owner in owners), None)


def _as_key(section: Place, option: Option) -> str | None:
    """Write an advised argument as the key that gives it, as seen from a section."""
    if not option.name:
        return as_toml(option.value)
    if (place := _place_of(option.name, section)) is None:
        return None
    if len(place) == 1:
        return f"[{place[0]}]" if place[0] in SECTIONS else str(place[0])
    value = "" if option.value is None else f" = {as_toml(option.value)}"
    return f"{place[-1]}{value}{'' if place[:-1] == section else f' under [{place[0]}]'}"


def in_keys(text: str, section: Place = ()) -> str:
    """Write a message with its advice in terms of a submission's keys."""
    return spelt(text, partial(_as_key, section))


class Mistake(NamedTuple):
    """What is wrong at a place, with the likely remedy. `code` is that of a refusal."""

    place: Place
    text: str
    line: int | None
    code: str


class SubmissionError(InputError):
    """A submission that cannot be quoted. `mistakes` holds all that is wrong with it."""

    def __init__(self, submission: Submission, mistakes: list[Mistake]) -> None:
        self.mistakes = sorted(mistakes, key=lambda each: each.line or math.inf)
        lines = []
        for place, text, line, _ in self.mistakes[:_MOST_SHOWN]:
            is_section = len(place) == 1 and place[0] in SECTIONS
            where = f"[{place[0]}]" if is_section else written(place)[:_LONGEST_PLACE]
            lines.append(f"- {f'line {line}, ' if line else ''}{where}: {text}")
        subject = submission.file.name if submission.file else "The submission"
        heading = f"{subject} has {counted(len(mistakes), 'mistake')}."
        super().__init__(self.causes[0].argument, "\n".join([heading, *lines]))

    @property
    def causes(self) -> list[InputError]:
        """Each mistake, with its key as the argument."""
        return [InputError(str(x.place[-1]), x.text, code=x.code) for x in self.mistakes]


def _unknown(key: str, section: str) -> tuple[str, str | None]:
    """Say what an unknown key probably should be; also give that key, if it is of this section."""
    known = [*SECTIONS[section].model_fields, *([] if section else filter(None, SECTIONS))]
    owners = [name for name, keys in SECTIONS.items() if key in keys.model_fields]
    if key in _FILES and "file" in known:
        return "There is no such key. Did you mean file?", "file"
    if owners and key not in known:
        homes = " or ".join(
            f"under [{name}]" if name else "above the first section" for name in owners
        )
        return f"This key belongs {homes}.", None
    if close := difflib.get_close_matches(key.casefold(), known, 1):
        return f"There is no such key. Did you mean {close[0]}?", close[0]
    return f"There is no such key. Those here are: {', '.join(known)}.", None


class Failed(Enum):
    """The type of `FAILED`."""

    FAILED = auto()


FAILED: Final = Failed.FAILED
"""What a step gives in place of its result, once the mistake that stopped it has been recorded."""


@dataclass
class Mistakes:
    """Gathers a submission's mistakes, so that one does not hide the next.

    `misspelt` holds the keys that an unknown one probably stands for.
    """

    submission: Submission
    found: dict[Mistake, None] = field(default_factory=dict)
    misspelt: set[Place] = field(default_factory=set)

    def add(self, place: Place, text: str, code: str = "", line: int | None = None) -> None:
        """Record a mistake, by default at the line of its place."""
        line = line or self.submission.line_of(place)
        self.found[Mistake(place, " ".join(text.split()), line, code)] = None

    def any_in(self, *sections: str) -> bool:
        """Whether any of some sections has a mistake."""
        return any(mistake.place[0] in sections for mistake in self.found)

    def keys[K: Keys](self, kind: type[K], section: Place, values: Any) -> K | Failed:
        """Check a section's keys. If only unknown ones are at fault, the others can still serve."""
        if not isinstance(values, Mapping):
            self.add(
                section, f"It must be a section with keys, such as {next(iter(kind.model_fields))}."
            )
            return FAILED
        known = {key: value for key, value in values.items() if key in kind.model_fields}
        meant = set()
        for key in [str(key) for key in values if key not in known][:_MOST_SHOWN]:
            text, likely = _unknown(key, str(section[0]) if section else "")
            self.add((*section, key), text)
            meant.add(likely)
            self.misspelt.add((*section, likely or key))
        try:
            checked = kind.model_validate(known)
        except ValidationError as error:
            for detail in error.errors():
                if not (detail["type"] == "missing" and detail["loc"][0] in meant):
                    self.add((*section, *detail["loc"]), _plainly(detail))
            return FAILED
        # A table that is read without a misspelt key would show mistakes that are none.
        return FAILED if meant - {None} and isinstance(checked, TableKeys) else checked

    def optional[K: Keys](self, name: str, kind: type[K]) -> K | Failed | None:
        """Check the keys of a section that may be absent."""
        given = self.submission.values.get(name)
        return None if given is None else self.keys(kind, (name,), given)

    @contextmanager
    def at(self, *place: str | int) -> Iterator[None]:
        """Record the library's refusal of what a section or a key says, and go on."""
        section = place[:2] if place[0] == "layers" else place[:1]
        try:
            yield
        except (ValueError, TypeError, OSError, ImportError) as error:
            for cause in error.causes if isinstance(error, InputError) else [error]:
                argument = "file" if isinstance(cause, OSError) else getattr(cause, "argument", "")
                exact = place if place != section else _place_of(argument, section) or place
                text, code = in_keys(_said(cause), exact[:1]), getattr(cause, "code", "")
                is_nil = section == ("claims",) and code in ("no_rows", "no_claims")
                self.add(exact, f"{text} {_NIL_LISTING}" if is_nil else text, code)

    def attempt[T](self, place: str | Place, step: Callable[..., T], *needs: Any) -> T | Failed:
        """Take a step for a section or a key, unless something that it needs has failed."""
        if not any(need is FAILED for need in needs):
            with self.at(*([place] if isinstance(place, str) else place)):
                return step(*needs)
        return FAILED

    def attempt_if_given[T](
        self, section: str, step: Callable[..., T], given: Any, *needs: Any
    ) -> T | Failed | None:
        """Take a step for an optional section, or give None if what is `given` of it is None."""
        return None if given is None else self.attempt(section, step, given, *needs)

    def require[T](self, result: T | Failed) -> T:
        """Give the result of a step, or raise all the mistakes so far if it failed."""
        if result is FAILED:
            raise SubmissionError(self.submission, list(self.found))
        return result

    def raise_any(self) -> None:
        """Raise one error for all the mistakes, if there are any."""
        if self.found:
            raise SubmissionError(self.submission, list(self.found))


def _said(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return (
            f"Cannot read {error.filename}: {error.strerror}. A path starts at the submission's "
            "folder."
        )
    return text_of_error(error)


def _plainly(detail: Mapping[str, Any]) -> str:
    """Put one of pydantic's findings in a sentence."""
    if detail["type"] == "missing":
        return "This key is needed."
    if detail["type"] == "value_error":
        return str(detail["ctx"]["error"])
    return f"{detail['msg']}, not {as_toml(detail['input'])[:60]}."
