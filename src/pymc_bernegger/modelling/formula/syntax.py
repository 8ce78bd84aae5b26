"""Parse a formula, and compute its expressions without running code from it.

Formulas are read from saved files, so no part of one reaches `eval`. Column names and quoted
levels become the placeholders v0, v1, ..., formulaic expands the terms, and each factor is then
checked against the tables below and computed by walking its syntax tree.

Smooths and pooled slopes bring the terms that they vary around. So ``s(x, by=g)`` becomes the fixed
terms ``x + g + g:x``, a bend that all levels share, and each level's own difference from that bend.
"""

import ast
import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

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
    f"{', '.join(_FUNCTIONS)}, C and s. Compute anything else as a column of the data."
)
# What other packages write for a curve with a fixed number of coefficients, and for a base level.
_FIXED_BASES = "bs ns cr cs cc te ti t2 rcs poly spline pspline hsgp lo".split()  # noqa: SIM905
_CONTRASTS = ("Treatment", "T", "relevel", "contr.treatment", "factor", "as.factor")
_INSTEAD = {
    **dict.fromkeys(_FIXED_BASES, "For a curve write s(x), whose smoothness is learnt."),
    **dict.fromkeys(_CONTRASTS, "Write C(x) for levels, and C(x, base='wood') to choose the base."),
}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?!\w)"
_PLACEHOLDER = re.compile(r"\bv(\d+)\b")


@dataclass(frozen=True)
class Factor:
    """A column, or an expression in columns. `code` calls the column `names[i]` vi.

    It is `categorical` if it stands in ``C()``, which may state its `base` level.
    """

    code: str
    names: tuple[str, ...]
    categorical: bool = False
    base: str | float | None = None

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


type Product = tuple[Factor, ...]


class GroupTerm(NamedTuple):
    """An intercept, or the `slope` of a number, for each combination of the levels of `factors`."""

    factors: Product
    slope: Factor | None = None


class SmoothTerm(NamedTuple):
    """The bend of a number's effect, or each level's difference from the bend of all levels."""

    number: Factor
    by: Factor | None = None

    @property
    def label(self) -> str:
        """The term in the user's names."""
        by = f", by={self.by.variables[0]}" if self.by else ""
        return f"s({self.number.label}{by})"


@dataclass(frozen=True)
class Syntax:
    """The fixed terms without the intercept, the group terms and the smooth terms."""

    terms: tuple[Product, ...]
    groups: tuple[GroupTerm, ...]
    smooths: tuple[SmoothTerm, ...]
    variables: tuple[str, ...]


def parse(formula: str, columns: Iterable[object]) -> Syntax:
    """Split `formula` into checked terms over `columns`."""
    if not isinstance(formula, str):
        raise TypeError(f"A formula is text such as 'a + log(b)', not {type(formula).__name__}.")
    try:
        text = unicodedata.normalize("NFC", formula).strip().removeprefix("~")
        if "~" in re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", "", text):
            raise InputError("formula", "it has a left-hand side.", "Give only the part after '~'.")
        text, names = _substitute(text, [name for name in columns if isinstance(name, str)])
        parts = _summands(text)
        groups = tuple(dict.fromkeys(g for p in parts if "|" in p for g in _groups(p, names)))
        written = _expanded("+".join(part for part in parts if "|" not in part))
        if ["1"] not in written:
            raise InputError(
                "formula", "the intercept cannot be removed.", "Leave out the '0' or '- 1'."
            )
        terms, smooths = _with_implied([t for t in written if t != ["1"]], groups, names)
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
    products = (*terms, *(group.factors for group in groups))
    used = {name for term in products for factor in term for name in factor.variables}
    return Syntax(terms, groups, smooths, tuple(name for name in names if name in used))


def factors_of(terms: Iterable[Product]) -> list[Factor]:
    """List the distinct factors of some terms."""
    return list(dict.fromkeys(factor for term in terms for factor in term))


def term_key(name: str) -> frozenset[str]:
    """Reduce a term's name to what its spellings share.

    Examples
    --------
    >>> term_key("C(`Build Type`, base='wood'):np.log(Age)") == term_key("log(Age) : Build Type")
    True
    """
    text = re.sub(r"[\s`]|\bnp\.", "", unicodedata.normalize("NFC", name)).replace("^", "**")
    text = re.sub(r"^\((.*\|.*)\)$", r"\1", text)
    return frozenset(re.sub(r"\bC\(([^,()]*)(?:,[^()]*)?\)", r"\1", text).split(":"))


def _restore(code: str, names: tuple[str, ...]) -> str:
    return _PLACEHOLDER.sub(lambda match: names[int(match[1])], " ".join(code.split()))


def _substitute(text: str, columns: list[str]) -> tuple[str, tuple[str, ...]]:
    """Replace column names and quoted levels by placeholders, and refuse every other name."""
    known = {unicodedata.normalize("NFC", name): name for name in columns}
    odd = [
        name
        for name in sorted(known, key=len, reverse=True)
        if name in text and re.search(r"[^\W\d]", name) and not name.isidentifier()
    ]
    pattern = (
        rf"`(?P<quoted>[^`]*)`|(?P<odd>{'|'.join(map(re.escape, odd)) or '(?!)'})(?!\w)"
        r"""|(?<=[,\s])base\s*=\s*(?P<base>'[^']*'|"[^"]*"|[^\s,)]+)|(?P<keyword>\w+)\s*=(?!=)"""
        rf"|(?P<number>{_NUMBER})|(?:np\.)?(?P<call>\w[\w.]*)\s*\(|(?P<name>\w[\w.]*)"
        r"|(?P<other>[^-+*/:()<>=!,|%^\s])"
    )
    used: dict[str, int] = {}

    def replace(match: re.Match[str]) -> str:
        kind = match.lastgroup or ""
        word = match[kind]
        if kind == "number":
            return word
        if kind == "base":
            return f"base=v{used.setdefault(word, len(used))}"
        if kind == "keyword":
            return f"{word}="
        if kind == "call" and word in (*_FUNCTIONS, "C", "s"):
            return f"{word}("
        if kind in ("call", "other"):
            raise InputError("formula", f"{word!r} is not allowed.", _INSTEAD.get(word, _ALLOWED))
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


def _groups(part: str, names: tuple[str, ...]) -> Iterator[GroupTerm]:
    """Read a summand such as ``(1 + x | g)``, which has an intercept unless it is removed."""
    column = r"(?:v\d+|C\(v\d+\))"
    match = re.fullmatch(rf"\(([^|]+)\|\|?({column}(?::{column})*)\)", "".join(part.split()))
    terms = _expanded(match[1]) if match else []
    if not match or not terms or any(len(term) > 1 or _is_smooth(term[0]) for term in terms):
        raise InputError(
            "formula",
            f"{_restore(part, names)!r} is not a supported group term.",
            "Add one in brackets, as (1 | A), (1 | A:B) or (1 + x | A). For nested groups write "
            "(1 | A) + (1 | A:B), and for a curve that differs by group s(x, by=A).",
        )
    factors = tuple(_factor(code, names) for code in dict.fromkeys(match[2].split(":")))
    for (code,) in terms:
        yield GroupTerm(factors, None if code == "1" else _factor(code, names))


def _expanded(text: str) -> list[list[str]]:
    """Apply the algebra of formulas, and give each term as the code of its factors."""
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
    return [[factor.expr for factor in term.factors] for term in Formula(text or "1")]


def _is_smooth(code: str) -> bool:
    return code.startswith("s(")


def _with_implied(
    written: list[list[str]], groups: tuple[GroupTerm, ...], names: tuple[str, ...]
) -> tuple[tuple[Product, ...], tuple[SmoothTerm, ...]]:
    """Give the fixed terms and the smooths, with those that smooths and pooled slopes imply."""
    plain = [term for term in written if not any(map(_is_smooth, term))]
    stated = {term[0].code: term[0] for term in _products(plain, names) if len(term) == 1}
    terms: list[Product] = []
    smooths: list[SmoothTerm] = []

    def main_effect(factor: Factor) -> Factor:
        """Add a factor's own term, or take the one that the formula has, with its base level."""
        if factor.code in stated and stated[factor.code].categorical >= factor.categorical:
            factor = stated[factor.code]
        terms.append((factor,))
        return factor

    for term in written:
        if term in plain:
            terms += _products([term], names)
            continue
        number, by = _smooth(term, names)
        main_effect(number)
        smooths.append(SmoothTerm(number))
        if by is not None:
            terms.append((by := main_effect(by), number))
            smooths.append(SmoothTerm(number, by))
    for group in groups:
        if group.slope is not None:
            main_effect(group.slope)
    distinct = {frozenset(term): term for term in terms}
    return tuple(distinct.values()), tuple(dict.fromkeys(smooths))


def _products(terms: list[list[str]], names: tuple[str, ...]) -> list[Product]:
    return [tuple(_factor(code, names) for code in term) for term in terms]


def _smooth(term: list[str], names: tuple[str, ...]) -> SmoothTerm:
    match [ast.parse(code, mode="eval").body for code in term]:
        case [ast.Call(args=[number], keywords=[] | [ast.keyword(arg="by")] as keywords)]:
            factors = [
                _factor(ast.unparse(n), names) for n in (number, *(k.value for k in keywords))
            ]
            if not factors[0].categorical and all(by.is_column for by in factors[1:]):
                return SmoothTerm(*factors)
    raise InputError(
        "formula",
        f"{_restore(':'.join(term), names)!r} is not a supported smooth.",
        "Add s(x) for one number, or s(x, by=A) for a curve in each level of the column A. There "
        "is no number of knots to choose, since the smoothness is learnt.",
    )


def _factor(code: str, names: tuple[str, ...]) -> Factor:
    node = ast.parse(code, mode="eval").body
    categorical, base = False, None
    match node:
        case ast.Call(func=ast.Name(id="C"), args=[inner], keywords=[]):
            node, categorical = inner, True
        case ast.Call(
            func=ast.Name(id="C"),
            args=[inner],
            keywords=[ast.keyword(arg="base", value=ast.Name(id=placeholder))],
        ):
            node, categorical, base = inner, True, _level(names[int(placeholder[1:])])
    _check(node, names)
    factor = Factor(ast.unparse(node), names, categorical, base)
    if not factor.variables:
        raise InputError("formula", f"{code!r} uses no column.", "Put arithmetic inside I(...).")
    return factor


def _level(written: str) -> str | float:
    """Read a base level: a number, or else text with or without quotes."""
    if re.fullmatch(f"-?{_NUMBER}", written):
        return float(written)
    return written[1:-1] if written[0] in "'\"" else written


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
