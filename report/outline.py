"""A model's outline, as plain text and as a LaTeX document."""

import re
import textwrap

from ..models.outline import Family, Outline
from .latex import escaped, formula, typeset
from .wording import counted, printable

_LONGEST_SAMPLE = 80
_WIDEST_NAME = 28
_LEAST_TEXT_WIDTH = 40
_GLUE = "\0"  # which `printable` leaves in no text
_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=18mm]{geometry}
\usepackage{array,longtable}
\renewcommand{\arraystretch}{1.3}
\begin{document}"""
_COLUMNS = r"@{}>{\raggedright}p{0.22\linewidth}r>{\raggedright\arraybackslash}p{0.66\linewidth}@{}"


def as_text(outline: Outline, width: int) -> str:
    families = [family for section in outline.sections.values() for family in section]
    name_width = min(max(len(_head(family)) for family in families), _WIDEST_NAME)
    size_width = max(len(f"{family.size:,}") for family in families)
    indent = name_width + size_width + 6
    lines = [*_wrapped(printable(f"{outline.case}. {outline.summary}."), width), _totals(outline)]
    for heading, section in outline.sections.items():
        lines += ["", heading]
        for family in section:
            text = _described(family, printable(_text(family)), printable(", ".join(family.holds)))
            first, *rest = _wrapped(text, max(width - indent, _LEAST_TEXT_WIDTH)) or [""]
            if len(head := _head(family)) > name_width:
                lines, head = [*lines, f"  {head}"], ""
            lines.append(f"  {head:{name_width}}  {family.size:{size_width},}  {first}".rstrip())
            lines += [" " * indent + line for line in rest]
    return "\n".join(lines)


def as_latex(outline: Outline) -> str:
    """The document needs only LaTeX's required packages and `geometry`, and is all ASCII."""
    lines = [_PREAMBLE, rf"\section*{{{escaped(outline.case)}}}", f"{escaped(outline.summary)}.", _totals(outline)]
    lines += ["", r"\small", rf"\begin{{longtable}}{{{_COLUMNS}}}"]
    for heading, section in outline.sections.items():
        lines.append(rf"\multicolumn{{3}}{{@{{}}l}}{{\rule{{0pt}}{{4ex}}\textbf{{{heading}}}}} \\*")
        for family in section:
            breakable = escaped(family.name).replace(r"\_", r"\_\allowbreak{}")
            name = f"${formula(_head(family))}$" if family.indices else breakable
            text = typeset(family.text) if family.is_ours else escaped(_text(family))
            lines.append(rf"{name} & {family.size:,} & {_described(family, text, escaped(', '.join(family.holds)))} \\")
    return "\n".join([*lines, r"\end{longtable}", r"\end{document}"])


def _totals(outline: Outline) -> str:
    return f"{counted(outline.variables, 'variable')} ({outline.integers:,} integer), {counted(outline.rows, 'row')}."


def _head(family: Family) -> str:
    return printable(f"{family.name}[{family.indices}]" if family.indices else family.name)


def _text(family: Family) -> str:
    """The doc on one line, or else the sample. That loses its middle, since a row ends with its limit."""
    if family.text:
        return " ".join(family.text.split())
    text = re.sub(" +", " ", family.sample)
    if len(text) > _LONGEST_SAMPLE:
        text = f"{text[: _LONGEST_SAMPLE - 25]} ... {text[-20:]}"
    return f"e.g. {text}" if text and family.size > 1 else text


def _described(family: Family, text: str, holds: str) -> str:
    marks = ", ".join(filter(None, (family.change, family.domain)))
    described = " ".join(filter(None, (marks and f"({marks})", text)))
    return f"{described}{'.' if text else ''} Holds {holds}" if holds else described


def _wrapped(text: str, width: int) -> list[str]:
    """No line ends within a term's indices, or between a sum and its term."""
    glued = re.sub(r"\[[^]]{,30}\]|Σ_(\{[^}]*\}|\w+) ", lambda found: found[0].replace(" ", _GLUE), text)
    lines = textwrap.wrap(glued, width, break_long_words=False, break_on_hyphens=False)
    return [line.replace(_GLUE, " ") for line in lines]
