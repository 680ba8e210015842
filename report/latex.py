"""LaTeX for an equation of the models' docstrings, and for a user's text.

An equation is names, `name[indices]`, `Σ_i` or `Σ_{a into j}`, numbers and the signs of `_SIGNS`, with spaces around
each operator. Words may stand before, between and after its parts.
"""

import re
import unicodedata

from .wording import printable

_OPERATORS = {"=": "=", "+": "+", "−": "-", "/": "/", "<": "<", ">": ">", "≤": r"\le ", "≥": r"\ge ", "·": r"\cdot "}
_SIGNS = _OPERATORS | {
    "×": r"\times ",
    "²": "^{2}",
    "√": r"\surd ",
    "α": r"\alpha ",
    "β": r"\beta ",
    "φ": r"\varphi ",
}
RESERVED = {mark: f"\\{mark}" for mark in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after the end of a row, these two would be read as its options
    "*": "{*}",
}
_ESCAPES = RESERVED | {
    "$": r"\char36{}",  # which needs no font beyond the default
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "]": "{]}",
    "-": "-{}",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "Σ": r"\ensuremath{\Sigma}",
}
_ESCAPES |= {sign: rf"\ensuremath{{{code}}}" for sign, code in _SIGNS.items() if not sign.isascii()}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
# A space within brackets, or within a tuple of indices, does not end a term.
_TERM = re.compile(r"(?:\[(?:[^][]|\[[^]]*\])*\]|\{[^}]*\}|\((?:\w+, )+\w+\)|\S)+")
_WORD = re.compile(r"[A-Za-z][A-Za-z'-]*[A-Za-z]|a|A")
_PIECE = re.compile(r"Σ_(?:\{([^}]*)\}|(\w+))|([A-Za-z][A-Za-z0-9_]*'?)(?:\[((?:[^][]|\[[^]]*\])*)\])?|(.)")


def escaped(text: object) -> str:
    """Text that LaTeX prints and never obeys. A character that its own fonts lack becomes its code point."""
    return "".join(map(_character, unicodedata.normalize("NFC", printable(text))))


def _character(character: str) -> str:
    if character in _ESCAPES or character.isascii():
        return _ESCAPES.get(character, character)
    parts = unicodedata.normalize("NFD", character)
    if re.match("[A-Za-z]", parts) and parts[1:] in _ACCENTS:
        return rf"\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    return rf"{{[}}U+{ord(character):04X}{{]}}"


def typeset(doc: str) -> str:
    """Each run of terms and operators becomes one formula, so that lines break at its operators."""
    terms, written = _TERM.findall(doc), []
    for before, term, after in zip(["", *terms], terms, [*terms[1:], ""], strict=False):
        core = term.rstrip(",;.:")
        is_operand = before in _OPERATORS or before.startswith("Σ") or (after in _OPERATORS and core == term)
        if _WORD.fullmatch(core) and not is_operand and (before, core) != ("arc", "a"):
            written.append(re.sub(r"^([b-z])(?=['-])", r"$\1$", term))  # as in "k-th"
        else:
            written.append(f"${formula(core)}${term[len(core) :]}")
    return " ".join(written).replace("$ $", " ")


def formula(text: str) -> str:
    """Names of several letters are upright, and indices are subscripts."""
    return _PIECE.sub(_piece, text)


def _piece(found: re.Match[str]) -> str:
    condition, index, name, indices, sign = found.groups()
    if sign:
        return _SIGNS.get(sign, sign)
    if not name:
        return rf"\sum_{{{_subscript(condition or index)}}}"
    below = [_subscript(indices)] if indices else []
    if limit := re.fullmatch(r"([A-Z])_(\w+)", name):  # such as V_min
        name, below = limit[1], [formula(limit[2]), *below]
    symbol = name if len(name.rstrip("'")) == 1 else r"\mathrm{" + name.replace("_", r"\_") + "}"
    return f"{symbol}_{{{','.join(below)}}}" if below else symbol


def _subscript(text: str) -> str:
    return r"\ ".join(map(formula, re.split(r"(?<=\w) (?=\w)|(?<=,) (?=not )", text)))
