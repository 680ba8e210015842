"""One self-contained HTML page. It has no scripts and fetches nothing."""

from collections.abc import Iterable, Mapping
from html import escape
from importlib.resources import files
from typing import TYPE_CHECKING

import pandas as pd

from ..hybrid import Comparison, Verification
from ..hybrid.versions import versions
from .comparison import comparison_heading, comparison_sections
from .figures import figures
from .sections import Outcome, Section, cells, heading, numeric_columns, search_of, sections
from .wording import counted, label, printable

if TYPE_CHECKING:
    from .charts.drawing import Chart

POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_MOST_ROWS = 2000
_MOST_UNSCROLLED_ROWS = 25


def html_report(outcome: Outcome | Comparison) -> str:
    """The text of report.html."""
    return _comparison_page(outcome) if isinstance(outcome, Comparison) else _result_page(outcome)


def _comparison_page(comparison: Comparison) -> str:
    parts = [
        *map(_section, comparison_sections(comparison)),
        *_charts(figures(comparison).values()),
        _folded("Every trial", _table(comparison.trials)),
        _folded("Options and versions", _pairs(comparison.options | versions(comparison.options["solver"]))),
    ]
    return _page(comparison_heading(comparison), "", parts)


def _result_page(outcome: Outcome) -> str:
    verdict, *others = sections(outcome)
    charts = figures(outcome)
    progress = [charts.pop("convergence")] if "convergence" in charts else []
    phases = [others.pop()] if search_of(outcome).phases else []
    cards = "".join(_section(section) for section in others if section.pairs)
    parts = [
        _section(verdict),
        f'<div class="cards">{cards}</div>',
        *(_section(section) for section in others if not section.pairs),
        *_charts(charts.values()),
        *map(_section, phases),
        *_charts(progress, prefix="progress"),
        *_details(outcome),
    ]
    return _page(heading(outcome), search_of(outcome).case.description, parts)


def _page(title: str, subtitle: str, parts: Iterable[str]) -> str:
    style = (files(__package__) / "page.css").read_text(encoding="utf-8")
    body = "\n".join(parts)
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{_text(title)}</title>\n<style>\n{style}</style>\n</head>\n<body>\n"
        f"<header><h1>{_text(title)}</h1><p>{_text(subtitle)}</p></header>\n<main>\n{body}\n</main>\n</body>\n</html>\n"
    )


def _section(section: Section) -> str:
    sentences = "".join(f"<p>{_text(sentence)}</p>" for sentence in section.sentences)
    table = "" if section.table is None else _table(section.table)
    sentences += f"<p><code>{_text(section.line)}</code></p>" if section.line else ""
    return (
        f'<section class="{section.tone}"><h2>{_text(section.title)}</h2>'
        f"{sentences}{_pairs(section.pairs)}{table}</section>"
    )


def _charts(charts: Iterable["Chart"], prefix: str = "figure") -> list[str]:
    return [
        f"<figure>{chart.svg(f'{prefix}{position}')}<figcaption>{_text(chart.caption)}</figcaption></figure>"
        for position, chart in enumerate(charts)
    ]


def _details(outcome: Outcome) -> list[str]:
    search = search_of(outcome)
    tables = [
        _folded(f"{label(name)}: {counted(len(table), 'row')}", _table(table)) for name, table in outcome.tables.items()
    ]
    settings = {name: value for name, value in search.case.settings.items() if value is not None}
    run = {"seed": search.seed, **search.options, "case hash": search.case.digest()}
    whose = "Details of the given plan" if isinstance(outcome, Verification) else "Details"
    return [
        f"<section><h2>{whose}</h2>",
        *tables,
        _folded("Case settings", _pairs(settings)),
        *([_folded("Routes to a bound", _pairs(search.routes))] if search.routes else []),
        _folded("Options and versions", _pairs(run | versions(str(search.options.get("solver", "highs"))))),
        "</section>",
    ]


def _folded(summary: str, content: str) -> str:
    return f"<details><summary>{_text(summary)}</summary>{content}</details>"


def _pairs(pairs: Mapping[str, object]) -> str:
    rows = "".join(f"<div><dt>{_text(name)}</dt><dd>{_text(value)}</dd></div>" for name, value in pairs.items())
    return f"<dl>{rows}</dl>" if rows else ""


def _table(table: pd.DataFrame) -> str:
    classes = [' class="n"' if numeric else "" for numeric in numeric_columns(table)]

    def row(tag: str, texts: Iterable[str]) -> str:
        return "".join(f"<{tag}{kind}>{_text(text)}</{tag}>" for kind, text in zip(classes, texts, strict=True))

    head = row("th", (label(str(name)) for name in table.columns))
    body = "".join(f"<tr>{row('td', texts)}</tr>" for texts in cells(table.head(_MOST_ROWS)))
    rest = f"<p>result.json has the other {len(table) - _MOST_ROWS:,} rows.</p>" if len(table) > _MOST_ROWS else ""
    kind = "rows long" if len(table) > _MOST_UNSCROLLED_ROWS else "rows"
    return f'<div class="{kind}"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>{rest}'


def _text(value: object) -> str:
    return escape(printable(value))
