"""The table of a comparison, for the screen and for a paper."""

import re

import pandas as pd

from ..data.loading import approximations_of
from ..data.sheets.delimited import csv_bytes
from ..hybrid import Comparison
from ..hybrid.run.result import records
from .latex import RESERVED
from .sections import Section, cells, numeric_columns
from .wording import amount, counted, label, percent, printable

_MARKDOWN_MARK = re.compile(r"[\\`*_\[\]<>|&~$!@]|:(?=\S)|(?<=www)\.")


def comparison_heading(comparison: Comparison) -> str:
    methods = counted(comparison.summary["method"].nunique(), "method")
    return (
        f"{methods} on {counted(len(comparison.cases), 'case')}, {counted(comparison.options['trials'], 'trial')} each"
    )


def comparison_sections(comparison: Comparison) -> list[Section]:
    sentences = _references(comparison)
    if comparison.options.get("extended"):
        sentences.append("Every cost and bound is that of the extended model.")
    if comparison.resumed:
        sentences.append(f"Resumed with {counted(comparison.resumed, 'trial')} from an earlier run.")
    if comparison.interrupted:
        sentences.append("The study was interrupted. The table holds the trials that had ended.")
    found = [Section("Comparison", sentences, table=paper_table(comparison))]
    if "reading" in comparison.options:
        runs = comparison.runs if comparison.runs["violations"].any() else comparison.runs.drop(columns="violations")
        found.append(Section("Runs", [comparison.options["reading"]], table=runs))
    failed = comparison.trials[comparison.trials["status"] == "failed"]
    if len(failed):
        table = failed.groupby(["case", "method", "error"], sort=False).agg(
            trials=("seed", "size"), first_seed=("seed", "min")
        )
        found.append(Section("Failed trials", table=table.reset_index()))
    return found


def paper_table(comparison: Comparison) -> pd.DataFrame:
    """The summary, without the columns that say nothing in this study."""
    summary, proved = comparison.summary, comparison.references["status"] == "optimal"
    shown = {
        "feasible": (summary["feasible"] < summary["trials"]).any(),
        "failed": summary["failed"].any(),
        "seconds": "reading" not in comparison.options,
        "hit_rate": proved.any(),
        "best_known_rate": not proved.all(),
        "mean_gap": not proved.all() or "reading" in comparison.options,
    }
    order = ("case", "method", "trials", "feasible", "failed", "best", "mean", "worst", "std")
    return summary[
        [name for name in (*order, "hit_rate", "best_known_rate", "mean_gap", "seconds") if shown.get(name, True)]
    ]


def _references(comparison: Comparison) -> list[str]:
    sentences = []
    for reference in records(comparison.references) or []:
        case = comparison.cases[reference["case"]]
        best, bound = amount(case, reference["objective"]), amount(case, reference["bound"])
        within = f" to within {percent(reference['gap'])}" if reference["gap"] else ""
        floor = "there is no bound" if reference["bound"] is None else f"no plan comes below {bound}"
        standing = {
            "optimal": f"the optimum is {best}, proved{within}",
            "feasible": f"the optimum is not proved; the best plan known comes to {best}, and {floor}",
            "infeasible": "it is proved that no plan is feasible",
            "unknown": f"no feasible plan is known, and {floor}",
        }[reference["status"]]
        failure = f" The reference solve failed with {reference['error']}" if reference["error"] else ""
        sentences.append(f"{reference['case']}: {standing}.{failure}")
        if approximations := approximations_of(case):
            sentences.append(f"{reference['case']} approximates its network: {' '.join(approximations)}")
    return sentences


def csv_table(table: pd.DataFrame) -> bytes:
    rows = [["" if value is None else value for value in row.values()] for row in records(table) or []]
    return csv_bytes([list(table.columns), *rows])


def markdown_table(comparison: Comparison) -> str:
    def escaped(text: str) -> str:
        return _MARKDOWN_MARK.sub(r"\\\g<0>", text)

    table = paper_table(comparison)
    head, *body = ([escaped(text) for text in row] for row in _rows(table))
    rule = ["--:" if numeric else "---" for numeric in numeric_columns(table)]
    lines = [f"| {' | '.join(row)} |" for row in (head, rule, *body)]
    notes = [f"- Case {escaped(printable(sentence))}" for sentence in _references(comparison)]
    return "\n".join([*lines, "", *notes, ""])


def latex_table(comparison: Comparison) -> str:
    """A `tabular` that needs no package."""
    table = paper_table(comparison)
    head, *body = (" & ".join(text.translate(str.maketrans(RESERVED)) for text in row) + r" \\" for row in _rows(table))
    columns = "".join("r" if numeric else "l" for numeric in numeric_columns(table))
    notes = [f"% {printable(sentence).translate(str.maketrans(RESERVED))}" for sentence in _references(comparison)]
    lines = [*notes, rf"\begin{{tabular}}{{{columns}}}", r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"]
    return "\n".join([*lines, ""])


def _rows(table: pd.DataFrame) -> list[list[str]]:
    return [[label(str(name)) for name in table.columns], *cells(table)]
