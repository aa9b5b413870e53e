"""Arithmetic and conditions on columns: parsed, and walked through a whitelist."""

import ast
import math
import operator
import re
import unicodedata
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from lbsim.config.errors import ConfigError, brief
from lbsim.traces.cells.dates import one_date
from lbsim.traces.cells.durations import TwoPartClockError, duration
from lbsim.traces.cells.exact_numbers import Numbers
from lbsim.traces.raw_table import Column, Mask, Table

_LONGEST = 2000
_DEEPEST = 40
_TOKEN = re.compile(
    r"""(?P<text>"[^"]*"|'[^']*')|(?P<number>\.?\d[\d_.]*(?:[eE][-+]?\d+)?)"""
    r"|(?:`(?P<quoted>[^`]*)`|(?P<name>[^\W\d][\w.]*?|@[\w.]+?))"
    r"(?:\.(?P<method>\w+)(?=\()|(?![\w.]))|(?P<sign>[<>=!]?=|&&|\|\||\s)"
)
_SIGNS = {"=": "==", "&&": " and ", "||": " or "}
_WORDS = {word.lower(): word for word in ("and", "or", "not", "in", "True", "False")}
_FUNCTIONS: dict[str, Any] = {"min": np.minimum, "max": np.maximum}
_METHODS: dict[str, Callable[[str, str], bool]] = {
    "startswith": str.startswith,
    "endswith": str.endswith,
    "contains": operator.contains,
}
_ORDERS: dict[type[ast.cmpop], Any] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
}
Reader = Callable[[Column], Numbers]


class Expression:
    """A column, or a formula on the columns of a table."""

    def __init__(self, text: str, table: Table) -> None:
        self.text = text
        self._table = table
        self._named: dict[str, Column] = {}
        if len(text) > _LONGEST:
            raise ConfigError(f"it is over {_LONGEST:,} characters; shorten it")
        # A whole name may hold spaces and signs, as `time (s)` does.
        whole = table.find(text)
        source = self._stand_in(whole) if whole else _TOKEN.sub(self._rewrite, text)
        try:
            self._tree = ast.parse(source.strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._refusal() from None
        if "#" in re.sub(r"'[^']*'|\"[^\"]*\"", "", source) or _depth(self._tree, 0) > _DEEPEST:
            raise self._refusal()
        self.columns = list(dict.fromkeys(self._named.values()))
        if not self.columns:
            raise ConfigError(f"{brief(text)} names no column; use at least one")
        self.beside_times = set(self._beside_times(self._tree))

    @property
    def is_column(self) -> bool:
        """Tell whether it is one column and nothing more."""
        return isinstance(self._tree, ast.Name)

    @property
    def is_sum(self) -> bool:
        """Tell whether it only adds and subtracts columns, and so keeps their unit."""
        plain = ast.Name | ast.Load | ast.BinOp | ast.Add | ast.Sub
        return all(isinstance(node, plain) for node in ast.walk(self._tree))

    def numbers(self, read: Reader) -> Numbers:
        """Compute a value for each row."""
        return self._value(self._tree, read)

    def mask(self, read: Reader) -> Mask:
        """Test each row."""
        return np.broadcast_to(self._truth(self._tree, read), self._table.rows)

    def _beside_times(self, node: ast.expr) -> Iterator[Column]:
        """Yield the columns that are computed with, or ordered against, a time in quotes."""
        match node:
            case ast.BoolOp(_, terms):
                for term in terms:
                    yield from self._beside_times(term)
            case ast.UnaryOp(ast.Not(), operand):
                yield from self._beside_times(operand)
            case ast.Compare(ast.Name(), [ast.Eq() | ast.NotEq() | ast.In() | ast.NotIn()]):
                pass
            case ast.Call(ast.Attribute()):
                pass
            case _ if any(isinstance(getattr(part, "value", 0), str) for part in ast.walk(node)):
                names = (part.id for part in ast.walk(node) if isinstance(part, ast.Name))
                yield from (self._named[name] for name in names if name in self._named)

    def _stand_in(self, column: Column) -> str:
        self._named[name := f"_{len(self._named)}_"] = column
        return name

    def _rewrite(self, token: re.Match[str]) -> str:
        if token["text"]:
            return repr(unicodedata.normalize("NFC", token["text"][1:-1]))
        if token["sign"] or token["number"]:
            return " " if token[0].isspace() else _SIGNS.get(token[0], token[0])
        name = token["name"] or token["quoted"]
        if token["name"] and not token["method"]:
            if name.lower() in _WORDS:
                return _WORDS[name.lower()]
            if name in _FUNCTIONS and token.string[token.end() :].lstrip().startswith("("):
                return name
        column = self._table.column(name.removesuffix(".str"))
        return self._stand_in(column) + (f".{token['method']}" if token["method"] else "")

    def _refusal(self) -> ConfigError:
        return ConfigError(
            f"cannot read {brief(self.text)}; a formula may use columns, numbers, + - * /, min "
            "and max. A condition may use comparisons, in [...], .startswith, .endswith, "
            ".contains, and, or, not. Put a column name with spaces or symbols in `backticks`"
        )

    def _value(self, node: ast.expr, read: Reader) -> Numbers:
        match node:
            case ast.Name(name) if name in self._named:
                return read(self._named[name])
            case ast.Constant(str(text)):
                return _time_literal(text)
            case ast.Constant(value) if _is_number(value):
                return Numbers.constant(value)  # type: ignore[arg-type]
            case ast.UnaryOp(ast.USub(), operand):
                return self._value(operand, read).times(Fraction(-1))
            case ast.BinOp(left, ast.Add() | ast.Sub() as sign, right):
                other = self._value(right, read)
                return self._value(left, read).plus(other, 1 if isinstance(sign, ast.Add) else -1)
            case ast.BinOp(left, ast.Mult() | ast.Div() as sign, ast.Constant(value)) if (
                _is_number(value) and value
            ):
                factor = Fraction(str(value)) ** (1 if isinstance(sign, ast.Mult) else -1)
                return self._value(left, read).times(factor)
            case ast.BinOp(left, ast.Mult() | ast.Div() as sign, right):
                combine = np.multiply if isinstance(sign, ast.Mult) else np.divide
                values = combine(self._value(left, read).values, self._value(right, read).values)
                return Numbers(np.where(np.isfinite(values), values, np.nan))
            case ast.Call(ast.Name(name), [_, _, *_] as terms, []) if name in _FUNCTIONS:
                return Numbers(
                    reduce(_FUNCTIONS[name], (self._value(t, read).values for t in terms))
                )
        raise self._refusal()

    def _truth(self, node: ast.expr, read: Reader) -> Any:
        match node:
            case ast.BoolOp(word, terms):
                join = operator.and_ if isinstance(word, ast.And) else operator.or_
                return reduce(join, (self._truth(term, read) for term in terms))
            case ast.UnaryOp(ast.Not(), operand):
                return ~self._truth(operand, read)
            case ast.Compare(left, signs, rights):
                pairs = zip([left, *rights], signs, rights, strict=False)
                return reduce(operator.and_, (self._compare(*pair, read) for pair in pairs))
            case ast.Call(ast.Attribute(ast.Name(name), method), [ast.Constant(str(text))], []) if (
                method in _METHODS and name in self._named
            ):
                return self._named[name].test(lambda cell: _METHODS[method](cell, text))
        raise self._refusal()

    def _compare(self, left: ast.expr, sign: ast.cmpop, right: ast.expr, read: Reader) -> Any:
        match left, sign, right:
            case _, ast.NotEq() | ast.NotIn(), _:
                opposite = ast.Eq() if isinstance(sign, ast.NotEq) else ast.In()
                return ~self._compare(left, opposite, right, read)
            case _, ast.In(), ast.List([_, *_] as choices) | ast.Tuple([_, *_] as choices):
                return reduce(
                    operator.or_, (self._compare(left, ast.Eq(), c, read) for c in choices)
                )
            case ast.Constant(), ast.Eq(), ast.Name():
                return self._compare(right, sign, left, read)
            case ast.Name(name), ast.Eq(), ast.Constant(str(text)) if name in self._named:
                return self._named[name].test(text.__eq__)
            case ast.Name(name), ast.Eq(), ast.Constant(bool(truth)) if name in self._named:
                spellings = ("true", "1", "yes") if truth else ("false", "0", "no")
                return self._named[name].test(lambda cell: cell.lower() in spellings)
            case _ if type(sign) in _ORDERS:
                difference = self._value(left, read).plus(self._value(right, read), -1)
                return _ORDERS[type(sign)](difference.values, 0)
        raise self._refusal()


def _time_literal(text: str) -> Numbers:
    """Read a date or a duration in quotes as seconds."""
    if date := one_date(text):
        return date
    return Numbers.constant(setting_seconds(text))


def setting_seconds(text: str) -> float:
    """Read a duration that a setting gives."""
    try:
        seconds = duration(text)
    except TwoPartClockError:
        seconds = None
    if seconds is None:
        raise ConfigError(f'{brief(text)} is not a time; write "90m" or "2024-03-01 10:00:00"')
    return seconds


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and (value == 0 or 1e-100 < abs(value) < 1e100)


def _depth(node: ast.AST, above: int) -> float:
    if above > _DEEPEST:
        return math.inf
    return max((_depth(child, above + 1) for child in ast.iter_child_nodes(node)), default=above)
