"""A MATPOWER case file, statement by statement. Whatever is not understood is refused, never skipped."""

import re
from collections.abc import Iterator

import numpy as np

from ...errors import Fault, InputError, quoted
from .expressions import NotUnderstood, Value, evaluate, evaluate_subscripts

# MATPOWER's names for its columns, in the order in which each idx_ function returns them.
_COLUMN_NUMBERS = {
    function: dict(zip(names.split(), numbers, strict=True))
    for function, names, numbers in (
        (
            "idx_bus",
            "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
            "LAM_P LAM_Q MU_VMAX MU_VMIN",
            [*range(1, 5), *range(1, 18)],
        ),
        (
            "idx_brch",
            "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST "
            "ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
            [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
        ),
        (
            "idx_gen",
            "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
            "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
            [*range(1, 11), *range(22, 26), *range(11, 22)],
        ),
    )
}
# A quote straight after a value is the transpose, not the start of a text.
_TEXT = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*'|"[^"\n]*\""""
_COMMENT = re.compile(rf"({_TEXT})|([%#].*)|(\.\.\..*)")
_PUNCTUATION = re.compile(rf"{_TEXT}|[\[\](){{}};,\n]")
_ASSIGNMENT = re.compile(r"([A-Za-z][\w.]*)\s*(\([^=]*\))?\s*=(?!=)\s*(.*)", re.DOTALL)
_CONTINUED = "\r"  # stands for a line end after "...", which still counts as a line
_BLOCK_OPENERS = ("if", "for", "while", "switch", "try")


def read_fields(text: str, label: str) -> dict[str, Value]:
    """The fields of the struct that the file returns, after its closing conversions."""
    script = _Script()
    for line, statement in _statements(_without_comments(text)):
        try:
            script.run(statement)
        except (NotUnderstood, RecursionError) as error:
            reason = "it is nested too deeply" if isinstance(error, RecursionError) else error
            advice = "load the case in MATPOWER, save it with savecase, and import that file"
            shown = quoted(" ".join(statement[:200].split()))
            raise InputError(Fault(f"{shown} cannot be evaluated: {reason}; {advice}", label, line)) from None
    if script.skipped_depth:
        raise InputError(Fault("an if has no end; the file may be cut short", label))
    prefix = f"{script.struct}."
    return {name.removeprefix(prefix): value for name, value in script.variables.items() if name.startswith(prefix)}


class _Script:
    def __init__(self) -> None:
        self.variables: dict[str, Value] = {}
        self.struct = "mpc"
        self.skipped_depth = 0
        self._started = False
        self._returned = False

    def run(self, statement: str) -> None:
        word = re.split(r"\W", statement, maxsplit=1)[0]
        if self._returned:
            return
        if word in ("else", "elseif") and self.skipped_depth <= 1:
            raise NotUnderstood("else is not evaluated")
        if self.skipped_depth:
            self.skipped_depth += (word in _BLOCK_OPENERS) - (word in ("end", "endif"))
        elif word == "function":
            self._start(statement)
        elif word == "if":
            condition = evaluate(statement[2:], self.variables)
            self.skipped_depth = int(not (condition.size and condition.all()))
        elif statement == "return":
            self._returned = True
        elif statement == "define_constants":
            for columns in _COLUMN_NUMBERS.values():
                self._name_columns(list(columns), columns)
        elif (names := re.fullmatch(r"\[([\w\s,~]*)\]\s*=\s*(\w+)(\(\))?", statement)) and names[2] in _COLUMN_NUMBERS:
            self._name_columns(names[1].replace(",", " ").split(), _COLUMN_NUMBERS[names[2]])
        elif assignment := _ASSIGNMENT.fullmatch(statement):
            self._assign(*assignment.groups())
        elif statement not in ("end", "endif", "endfunction"):
            raise NotUnderstood("only assignments are evaluated")
        self._started = True

    def _start(self, statement: str) -> None:
        header = re.match(r"function\s*\[?\s*(\w+)\s*\]?\s*=", statement)
        if header is None or self._started:
            raise NotUnderstood("a case in format 2 is one function that returns one struct")
        self.struct = header[1]

    def _name_columns(self, names: list[str], columns: dict[str, int]) -> None:
        for name, number in zip(names, columns.values(), strict=False):
            self.variables[name] = np.array([[float(number)]])

    def _assign(self, name: str, subscripts: str | None, expression: str) -> None:
        if name == self.struct:
            raise NotUnderstood("the case is read field by field")
        if subscripts is None and expression.startswith("{") and expression.endswith("}"):
            self.variables[name] = None
        elif subscripts is None and re.fullmatch(_TEXT, expression):
            self.variables[name] = expression[1:-1]
        elif subscripts is None:
            self.variables[name] = evaluate(expression, self.variables)
        elif isinstance(matrix := self.variables.get(name), np.ndarray):
            cells, value = evaluate_subscripts(subscripts, matrix, self.variables), evaluate(expression, self.variables)
            if value.size != 1 and value.shape != matrix[cells].shape:
                raise NotUnderstood("the two sides differ in size")
            self.variables[name] = changed = matrix.copy()  # another name may hold the same array
            changed[cells] = value
        else:
            raise NotUnderstood(f"{name} is not a matrix yet")


def _without_comments(text: str) -> str:
    pieces, block_depth = [], 0
    for line in re.split(r"\r\n|\r|\n", text):
        block_depth += line.strip() == "%{"
        if block_depth:
            block_depth -= line.strip() == "%}"
            pieces.append("\n")
            continue
        has_mark = "%" in line or "#" in line or "..." in line
        mark = next((match for match in _COMMENT.finditer(line) if not match[1]), None) if has_mark else None
        pieces.append(line + "\n" if mark is None else line[: mark.start()] + (_CONTINUED if mark[3] else "\n"))
    return "".join(pieces)


def _statements(code: str) -> Iterator[tuple[int, str]]:
    """Each statement with its line number. One with an unclosed bracket runs to the end, and is refused later."""
    depth, start, line = 0, 0, 1
    ends = []
    for mark in _PUNCTUATION.finditer(code):
        depth += (mark[0] in "[({") - (mark[0] in "])}")
        if depth <= 0 and mark[0] in ";,\n":
            ends.append(mark.start())
    for end in (*ends, len(code)):
        if statement := code[start:end].replace(_CONTINUED, " ").strip():
            yield line, statement
        line += code.count("\n", start, end + 1) + code.count(_CONTINUED, start, end + 1)
        start = end + 1
