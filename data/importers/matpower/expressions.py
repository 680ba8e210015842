"""The arithmetic that MATPOWER case files use, evaluated without running any code."""

import re
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np

from ... import limits
from ...arrays import Floats, Ints
from ...errors import quoted

# Every number is a two-dimensional array, as in MATLAB. None is a cell array, which is never computed with.
Value: TypeAlias = Floats | str | None

_TOKEN = re.compile(
    r"\s*((?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eE][+-]?\d+)?|[A-Za-z]\w*(?:\.[A-Za-z]\w*)*|\[[^\[\]]*\]|\.?[*/^]|[-+(),:])",
    re.ASCII,
)
_BINARY_OPERATOR = re.compile(r" ?(\.?[*/^]) ?| ?([+-]) ")
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1.0, "false": 0.0}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


class NotUnderstood(ValueError):
    """MATLAB beyond the idioms of case files. The caller knows the line."""


def evaluate(text: str, variables: Mapping[str, Value]) -> Floats:
    parser = _Parser(text, variables)
    value = parser.sum()
    parser.expect("")
    return value


def evaluate_subscripts(text: str, matrix: Floats, variables: Mapping[str, Value]) -> tuple[Ints, ...]:
    """The cells that "(rows, columns)" picks from a matrix, as a numpy index."""
    parser = _Parser(text, variables)
    cells = parser.subscripts(matrix)
    parser.expect("")
    return cells


class _Parser:
    """Recursive descent, with one method for each level of MATLAB's precedence."""

    def __init__(self, text: str, variables: Mapping[str, Value]) -> None:
        self._variables = variables
        self._tokens = []
        text, position = text.strip(), 0
        while position < len(text):
            token = _TOKEN.match(text, position)
            if token is None:
                raise NotUnderstood(f"{quoted(text[position:].strip())} is not plain arithmetic")
            self._tokens.append(token[1])
            position = token.end()
        self._tokens.reverse()

    def expect(self, token: str) -> None:
        if self._peek() != token:
            raise NotUnderstood(f"{quoted(self._peek() or 'the end')} is not expected here")
        self._take()

    def sum(self) -> Floats:
        return self._chain(("+", "-"), self._product, self._product)

    def subscripts(self, matrix: Floats) -> tuple[Ints, ...]:
        self.expect("(")
        rows = self._subscript(matrix.shape[0])
        self.expect(",")
        columns = self._subscript(matrix.shape[1])
        self.expect(")")
        if len(rows) * len(columns) > limits.CELLS:
            raise NotUnderstood(f"the result is over the limit of {limits.CELLS:,} cells")
        return np.ix_(rows, columns)

    def _peek(self) -> str:
        return self._tokens[-1] if self._tokens else ""

    def _take(self) -> str:
        return self._tokens.pop() if self._tokens else ""

    def _chain(self, operators: tuple[str, ...], first: Callable[[], Floats], other: Callable[[], Floats]) -> Floats:
        value = first()
        while self._peek() in operators:
            value = _apply(self._take(), value, other())
        return value

    def _product(self) -> Floats:
        return self._chain(("*", "/", ".*", "./"), self._factor, self._factor)

    def _factor(self) -> Floats:
        return self._signed(lambda: self._chain(("^", ".^"), self._operand, lambda: self._signed(self._operand)))

    def _signed(self, unsigned: Callable[[], Floats]) -> Floats:
        if self._peek() in ("+", "-"):
            return (-1 if self._take() == "-" else 1) * self._signed(unsigned)
        return unsigned()

    def _operand(self) -> Floats:
        token = self._take()
        if token == "(":
            value = self.sum()
            self.expect(")")
            return value
        if token.startswith("["):
            return _matrix(token[1:-1], self._variables)
        if token.lstrip(".")[:1].isdigit():
            return np.array([[float(token)]])
        if isinstance(known := self._variables.get(token), np.ndarray):
            return known[self.subscripts(known)] if self._peek() == "(" else known
        if token in _FUNCTIONS and self._peek() == "(":
            with np.errstate(all="ignore"):
                return _FUNCTIONS[token](self._operand())
        if token in _CONSTANTS:
            return np.array([[_CONSTANTS[token]]])
        raise NotUnderstood(f"{quoted(token or 'the end')} is not a known number or function")

    def _subscript(self, length: int) -> Ints:
        if self._peek() == ":":
            self._take()
            return np.arange(length)
        picked = self._checked(self.sum(), length)
        if self._peek() == ":" and len(picked) == 1:
            self._take()
            return np.arange(picked[0], self._checked(self.sum(), length)[0] + 1)
        return picked

    @staticmethod
    def _checked(numbers: Floats, length: int) -> Ints:
        if not numbers.size or not np.isin(numbers, np.arange(1, length + 1)).all():
            raise NotUnderstood(f"an index is not a whole number from 1 to {length}")
        return numbers.ravel().astype(np.int64) - 1


def _apply(operator: str, left: Floats, right: Floats) -> Floats:
    scalars = left.size == 1, right.size == 1
    by_element = {"*": any(scalars), "/": scalars[1], "^": all(scalars)}
    if not by_element.get(operator, any(scalars) or left.shape == right.shape):
        raise NotUnderstood(f"{operator} between matrices is not evaluated")
    with np.errstate(all="ignore"):
        return _OPERATORS[operator[-1]](left, right)


def _matrix(body: str, variables: Mapping[str, Value]) -> Floats:
    rows = []
    for line in re.split(r"[;\n]", body):
        try:
            row = list(map(float, line.replace(",", " ").split()))
        except ValueError:
            row = [_scalar(element, variables) for element in _elements(line)]
        if row:
            rows.append(row)
            if len(row) != len(rows[0]):
                raise NotUnderstood(f"row {len(rows)} has {len(row)} values and the first row has {len(rows[0])}")
            if len(rows) > limits.ROWS:
                raise NotUnderstood(f"the matrix is over the limit of {limits.ROWS:,} rows")
    return np.array(rows) if rows else np.zeros((0, 0))


def _elements(line: str) -> list[str]:
    """Inside brackets, "1 -2" is two elements while "1 - 2" and "(1 -2)" are one."""
    elements, depth = [""], 0
    for letter in _BINARY_OPERATOR.sub(lambda match: match[1] or match[2], " ".join(line.split())):
        depth += (letter == "(") - (letter == ")")
        if letter in " ," and not depth:
            elements.append("")
        else:
            elements[-1] += letter
    return [element for element in elements if element]


def _scalar(text: str, variables: Mapping[str, Value]) -> float:
    value = evaluate(text, variables)
    if value.size != 1:
        raise NotUnderstood("matrices are not joined to one another")
    return value.item()
