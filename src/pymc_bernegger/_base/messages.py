"""Notes, warnings and errors as values, so that no code has to read a sentence.

Whatever a user gives us has one of three outcomes:

- It has one sensible reading. We take it, and record what was set aside without a warning.
- It has two readings that give different results. We `refuse` it, and name the argument that
  settles it.
- It is clear, but proves little. We give the result with a `Note`.

No warning is followed by a result that another reading of the input would change.

The same advice is given in several places. The library says ``extrapolate=True`` where the command
says ``--extrapolate``. So a message keeps each `Option` that it advises as a value between its
words, and whoever shows the message chooses how to spell it.
"""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from string import Formatter
from typing import Any, Self


@dataclass(frozen=True)
class Option:
    """An argument that a message advises, with its value if it advises one.

    An empty `name` stands for the value alone. `written` replaces the library's usual spelling.

    Examples
    --------
    >>> print(Option("cap", True), Option("sheet"), Option("limit", math.inf))
    cap=True sheet= limit=np.inf
    """

    name: str
    value: Any = None
    written: str = ""

    def __str__(self) -> str:
        unlimited = isinstance(self.value, float) and self.value == math.inf
        value = "" if self.value is None else "np.inf" if unlimited else repr(self.value)
        return self.written or (f"{self.name}={value}" if self.name else value)


type Spelling = Callable[[Option], str | None]
"""Writes an option as some front end takes it, or gives None if it has no such option."""


class Text(str):
    """Words and options, end to end. As a string it is the message in the library's spelling.

    `message` makes one from a template.
    """

    parts: tuple[str | Option, ...]
    if_offered: bool

    def __new__(cls, *parts: str | Option, if_offered: bool = False) -> Self:
        """Join the parts."""
        text = super().__new__(cls, "".join(map(str, parts)))
        text.parts, text.if_offered = parts, if_offered
        return text


def message(template: str, /, **values: Any) -> Text:
    """Fill in a template as `str.format` does, but keep each `Option` and `Text` as a value.

    The template must be a literal, so that braces in a user's own text are never read as fields.

    Examples
    --------
    >>> text = message("{count:,} are too large. Pass {cap}.", count=1200, cap=Option("cap", True))
    >>> print(spelt(text, lambda option: f"--{option.name}"))
    1,200 are too large. Pass --cap.
    """
    formatter, parts = Formatter(), list[str | Option]()
    for words, field, spec, conversion in formatter.parse(template):
        parts.append(words)
        if field is not None:
            value = formatter.convert_field(formatter.get_field(field, (), values)[0], conversion)
            parts.append(value if isinstance(value, Option | Text) else format(value, spec or ""))
    return Text(*parts)


def if_offered(advice: Text) -> Text:
    """Mark advice to be left out by any front end that lacks one of its options."""
    return Text(*advice.parts, if_offered=True)


def joined(texts: Iterable[str], between: str = " ") -> Text:
    """Join the texts that are not empty. Unlike `str.join`, this keeps their options."""
    return Text(*[part for text in texts if text for part in (between, text)][1:])


def spelt(text: str | Option, spelling: Spelling) -> str:
    """Write a text with its options as some front end takes them."""
    if isinstance(text, Option):
        return spelling(text) or str(text)
    if not isinstance(text, Text):
        return text
    options = (part for part in text.parts if isinstance(part, Option))
    if text.if_offered and not all(map(spelling, options)):
        return ""
    return "".join(spelt(part, spelling) for part in text.parts)


@dataclass(frozen=True)
class Note:
    """Something that a reader should know: a `code` for programs, and a `text` for people."""

    code: str
    text: str

    def __str__(self) -> str:
        return str(self.text)

    def warn(self, category: type[Warning] = UserWarning) -> None:
        """Raise it as a warning at the line of the user's call. `note_of` gives it back."""
        warning = category(str(self))
        vars(warning)["note"] = self
        warnings.warn(warning, skip_file_prefixes=(str(Path(__file__).parents[1]),))


def warn(code: str, text: str, category: type[Warning] = UserWarning) -> None:
    """Warn with a new note."""
    Note(code, text).warn(category)


def note_of(warning: Warning | str) -> Note:
    """Give the note behind a warning. That of another library gets the code ``other``."""
    return getattr(warning, "note", None) or Note("other", str(warning))


class InputError(ValueError):
    """Input that is refused. The message is the `rule` and then the `remedy`.

    Attributes
    ----------
    argument
        The argument at fault, or an empty text if no single one is.
    rule
        What is wrong, in whole sentences.
    remedy
        What to do about it. It is empty if the rule says that already.
    code
        The kind of ambiguity, if it came from `refuse`.
    """

    def __init__(self, argument: str, rule: str, remedy: str = "", *, code: str = "") -> None:
        super().__init__(str(joined([rule, remedy])))
        self.argument, self.rule, self.remedy, self.code = argument, rule, remedy, code

    def __reduce__(self) -> tuple[Any, ...]:
        # An error comes back from another process whole, whatever its constructor takes.
        return type(self).__new__, (type(self), *self.args), vars(self)

    @property
    def text(self) -> str:
        """The message, with its options as values."""
        return joined([self.rule, self.remedy])

    @property
    def causes(self) -> "Sequence[InputError]":
        """Each separate thing that is wrong."""
        return (self,)


class SeveralInputErrors(InputError):
    """All that one call refuses, so that the user can settle it in one go."""

    def __init__(self, causes: Sequence[InputError]) -> None:
        lines = (joined(["-", text_of_error(cause)]) for cause in causes)
        super().__init__("", joined([f"There are {len(causes)} things to settle.", *lines], "\n"))
        self._causes = tuple(causes)

    @property
    def causes(self) -> Sequence[InputError]:
        """Each separate thing that is wrong."""
        return self._causes


_REFUSED: ContextVar[list[InputError] | None] = ContextVar("refused", default=None)


def refuse(code: str, argument: str, rule: str, remedy: str) -> None:
    """Refuse input that has two readings. The `remedy` names the `argument` that settles it.

    Within `refusing_together` this returns, and the caller goes on under either reading to look
    for further ambiguities. Anywhere else it raises at once.
    """
    error = InputError(argument, rule, remedy, code=code)
    if (refused := _REFUSED.get()) is None:
        raise error
    refused.append(error)


@contextmanager
def refusing_together() -> Iterator[None]:
    """Raise one error for all that a block or a decorated function refuses, when it ends.

    Blocks may nest, and the outermost raises. So a block holds only reading and checking, and ends
    before any long calculation starts.

    Examples
    --------
    >>> try:
    ...     with refusing_together():
    ...         refuse("unused_term", "ignore", "'Limit' is not used.", "Use it or ignore it.")
    ...         refuse("unit_in_title", "unit", "The title says 000.", "State the unit.")
    ... except InputError as error:
    ...     print(error)
    There are 2 things to settle.
    - 'Limit' is not used. Use it or ignore it.
    - The title says 000. State the unit.
    """
    if _REFUSED.get() is not None:
        yield
        return
    refused: list[InputError] = []
    token = _REFUSED.set(refused)
    try:
        yield
    except InputError as error:
        if not refused:
            raise
        refused.extend(error.causes)
    finally:
        _REFUSED.reset(token)
    causes = list({str(error): error for error in refused}.values())
    if causes:
        raise causes[0] if len(causes) == 1 else SeveralInputErrors(causes)


def text_of_error(error: BaseException) -> str:
    """Give any error's message with the notes that were added to it."""
    message = error.text if isinstance(error, InputError) else str(error)
    return joined([message, *getattr(error, "__notes__", [])])
