"""Parse a formula, and compute its expressions without running code from it.

Formulas are read from saved files, so no part of one reaches `eval`. Column names become the
placeholders v0, v1, ..., formulaic expands the terms, and each factor is then checked against the
tables below and computed by walking its syntax tree.
"""

import ast
import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.tables.columns import MissingColumnError

_FUNCTIONS: dict[str, np.ufunc] = {
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.absolute,
    "minimum": np.minimum,
    "maximum": np.maximum,
    "I": np.positive,
}
_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_ALLOWED = (
    "Use column names, numbers, arithmetic and comparisons inside I(...), and the functions "
    f"{', '.join(_FUNCTIONS)} and C. Compute anything else as a column of the data."
)
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?!\w)"
_PLACEHOLDER = re.compile(r"\bv(\d+)\b")


@dataclass(frozen=True)
class Factor:
    """A column, or an expression in columns. `code` calls the column `names[i]` vi."""

    code: str
    names: tuple[str, ...]
    categorical: bool = False

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns it uses."""
        return tuple(dict.fromkeys(self.names[int(i)] for i in _PLACEHOLDER.findall(self.code)))

    @property
    def is_column(self) -> bool:
        """Whether it is a column as it stands."""
        return _PLACEHOLDER.fullmatch(self.code) is not None

    @property
    def label(self) -> str:
        """The factor in the user's names."""
        text = _restore(self.code, self.names)
        return f"C({text})" if self.categorical else text

    def compute(self, column: Callable[[str], np.ndarray]) -> np.ndarray:
        """Evaluate the expression; a row is NaN if any step of it is not finite."""

        def visit(node: ast.expr) -> np.ndarray:
            if isinstance(node, ast.Name):
                return column(self.names[int(node.id[1:])])
            if isinstance(node, ast.Constant):
                return np.asarray(node.value, dtype=float)
            function, operands = _operation(node, self.names)
            values = [visit(operand) for operand in operands]
            result = np.asarray(function(*values), dtype=float)
            # A comparison would otherwise turn NaN into False.
            for value in (result, *values):
                result = np.where(np.isfinite(value), result, np.nan)
            return result

        with np.errstate(all="ignore"):
            return visit(ast.parse(self.code, mode="eval").body)


@dataclass(frozen=True)
class Syntax:
    """The fixed terms without the intercept, and the group terms, each a product of factors."""

    terms: tuple[tuple[Factor, ...], ...]
    groups: tuple[tuple[Factor, ...], ...]
    variables: tuple[str, ...]


def parse(formula: str, columns: Iterable[object]) -> Syntax:
    """Split `formula` into checked terms over `columns`."""
    if not isinstance(formula, str):
        raise TypeError(f"A formula is text such as 'a + log(b)', not {type(formula).__name__}.")
    try:
        text = unicodedata.normalize("NFC", formula).strip().removeprefix("~")
        if "~" in re.sub(r"`[^`]*`", "", text):
            raise InputError("formula", "it has a left-hand side.", "Give only the part after '~'.")
        text, names = _substitute(text, [name for name in columns if isinstance(name, str)])
        parts = _summands(text)
        groups = tuple(dict.fromkeys(_group(part, names) for part in parts if "|" in part))
        terms = _fixed("+".join(part for part in parts if "|" not in part), names)
    except (FormulaicError, SyntaxError, RecursionError, OverflowError):
        remedy = f"Check its brackets and operators. {_ALLOWED}"
        raise InputError("formula", f"Formula {formula!r}: it cannot be parsed.", remedy) from None
    except MissingColumnError as error:
        rule = f"Formula {formula!r}: {error.rule}"
        raise MissingColumnError("formula", rule, error.remedy, column=error.column) from None
    except InputError as error:
        raise InputError("formula", f"Formula {formula!r}: {error.rule}", error.remedy) from None
    except ValueError as error:
        raise InputError("formula", f"Formula {formula!r}: {error}") from None
    used = {name for term in terms + groups for factor in term for name in factor.variables}
    return Syntax(terms, groups, tuple(name for name in names if name in used))


def _restore(code: str, names: tuple[str, ...]) -> str:
    return _PLACEHOLDER.sub(lambda match: names[int(match[1])], " ".join(code.split()))


def _substitute(text: str, columns: list[str]) -> tuple[str, tuple[str, ...]]:
    """Replace column names by placeholders, and refuse every other name."""
    known = {unicodedata.normalize("NFC", name): name for name in columns}
    odd = [
        name
        for name in sorted(known, key=len, reverse=True)
        if name in text and re.search(r"[^\W\d]", name) and not name.isidentifier()
    ]
    pattern = (
        rf"`(?P<quoted>[^`]*)`|(?P<odd>{'|'.join(map(re.escape, odd)) or '(?!)'})(?!\w)"
        rf"|(?P<number>{_NUMBER})|(?:np\.)?(?P<call>\w[\w.]*)\s*\(|(?P<name>\w[\w.]*)"
        r"|(?P<other>[^-+*/:()<>=!,|%^\s])"
    )
    used: dict[str, int] = {}

    def replace(match: re.Match[str]) -> str:
        kind = match.lastgroup or ""
        word = match[kind]
        if kind == "number":
            return word
        if kind == "call" and (word in _FUNCTIONS or word == "C"):
            return f"{word}("
        if kind in ("call", "other"):
            raise InputError("formula", f"{word!r} is not allowed.", _ALLOWED)
        if kind == "odd" and _reads_as_expression(word, known):
            raise InputError(
                "formula",
                f"{word!r} is both a column and an expression in other columns.",
                f"Write `{word}` for the column, or put each of the other columns in backticks.",
            )
        if word not in known:
            close = difflib.get_close_matches(word, known, n=1)
            hint = f"Did you mean {close[0]!r}? " if close else ""
            remedy = f"{hint}The columns are {columns[:30]}."
            raise MissingColumnError(
                "formula", f"the data have no column {word!r}.", remedy, column=word
            )
        return f" v{used.setdefault(known[word], len(used))} "

    # R's ^ is a power, while Python's binds more loosely than +.
    return re.sub(pattern, replace, text).replace("^", "**"), tuple(used)


def _reads_as_expression(name: str, columns: dict[str, str]) -> bool:
    words = [word.strip() for word in re.split(r"[-+*/:()|^]", name) if word.strip()]
    return (
        name not in words
        and any(word in columns for word in words)
        and all(w in columns or w in _FUNCTIONS or re.fullmatch(_NUMBER, w) for w in words)
    )


def _summands(text: str) -> list[str]:
    """Split at each + and - outside brackets; a - stays with its term."""
    parts, depth = [""], 0
    for char in text:
        depth += (char == "(") - (char == ")")
        if depth == 0 and char in "+-":
            parts.append(char.strip("+"))
        else:
            parts[-1] += char
    if depth or not parts[-1].strip():
        raise SyntaxError
    return [part for part in parts if part.strip()]


def _group(part: str, names: tuple[str, ...]) -> tuple[Factor, ...]:
    column = r"(?:v\d+|C\(v\d+\))"
    match = re.fullmatch(rf"\(1\|({column}(?::{column})*)\)", "".join(part.split()))
    if match is None:
        raise InputError(
            "formula",
            f"{_restore(part, names)!r} is not a supported group term.",
            "Only group intercepts are, added in brackets: (1 | A) or (1 | A:B). There are no "
            "random slopes; for nested groups write (1 | A) + (1 | A:B).",
        )
    codes = tuple(dict.fromkeys(match[1].split(":")))
    return tuple(_factor(code, names) for code in codes)


def _fixed(text: str, names: tuple[str, ...]) -> tuple[tuple[Factor, ...], ...]:
    tokens = ["", *(token.token for token in tokenize(text)), ""]
    for before, token, after in zip(tokens, tokens[1:], tokens[2:], strict=False):
        # Formula algebra would silently read x**2 as x.
        if token == "**" and (before != ")" or after not in ("2", "3")):
            raise InputError(
                "formula",
                "write a power as I(x**2).",
                "Outside I(...), only (a + b)**2 and (a + b)**3 are allowed, and they mean "
                "interactions.",
            )
    terms = [[factor.expr for factor in term.factors] for term in Formula(text or "1")]
    if ["1"] not in terms:
        raise InputError(
            "formula", "the intercept cannot be removed.", "Leave out the '0' or '- 1'."
        )
    return tuple(tuple(_factor(code, names) for code in term) for term in terms if term != ["1"])


def _factor(code: str, names: tuple[str, ...]) -> Factor:
    node = ast.parse(code, mode="eval").body
    categorical = False
    match node:
        case ast.Call(func=ast.Name(id="C"), args=[inner], keywords=[]):
            node, categorical = inner, True
    _check(node, names)
    factor = Factor(ast.unparse(node), names, categorical)
    if not factor.variables:
        raise InputError("formula", f"{code!r} uses no column.", "Put arithmetic inside I(...).")
    return factor


def _check(node: ast.expr, names: tuple[str, ...]) -> None:
    match node:
        case ast.Name(id=name) if _PLACEHOLDER.fullmatch(name):
            pass
        case ast.Constant(value=int(number) | float(number)):
            float(number)  # Overflows here rather than when the data are computed.
        case _:
            for operand in _operation(node, names)[1]:
                _check(operand, names)


def _operation(node: ast.expr, names: tuple[str, ...]) -> tuple[np.ufunc, list[ast.expr]]:
    """Look a node up in the allow-list: its function and operands."""
    function = None
    operands: list[ast.expr] = []
    match node:
        case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]):
            function = _FUNCTIONS.get(name)
        case ast.UnaryOp(operand=operand):
            function, operands = _OPERATORS.get(type(node.op)), [operand]
        case ast.BinOp(left=left, right=right):
            function, operands = _OPERATORS.get(type(node.op)), [left, right]
        case ast.Compare(left=left, ops=[op], comparators=[right]):
            function, operands = _OPERATORS.get(type(op)), [left, right]
    if function is None or function.nin != len(operands):
        raise InputError(
            "formula", f"{_restore(ast.unparse(node), names)!r} is not allowed.", _ALLOWED
        )
    return function, operands
