"""result.json: a result or a verification as strict JSON, and back. Its format is that of its case."""

import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from ..data import Case, load_case
from ..hybrid import Comparison, Result, Verification
from ..hybrid.run.result import by_name
from ..hybrid.versions import versions
from ..physics import Violation
from .sections import Outcome, search_of


def plain(value: Any) -> Any:
    """Plain Python values, with None for what is missing or infinite. A table becomes a list for each column."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str | int):
        return value
    if isinstance(value, pd.DataFrame):
        return {str(name): plain(column.tolist()) for name, column in value.items()}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if value is None or value is pd.NA else str(value)


def to_document(outcome: Outcome) -> dict[str, Any]:
    """What `--json` prints, and all that is needed to repeat the run or to draw it again."""
    case = search_of(outcome).case
    content = _verification_content(outcome) if isinstance(outcome, Verification) else _result_content(outcome)
    tables = {name: _stored_table(table) for name, table in case.tables.items()}
    return plain(
        {
            "format": case.format,
            "kind": "verify" if isinstance(outcome, Verification) else "solve",
            "versions": versions(str(search_of(outcome).options.get("solver", "highs"))),
            "case_hash": case.digest(),
            **content,
            "case_data": {"description": case.description, "settings": case.settings, "tables": tables},
        }
    )


def _stored_table(table: pd.DataFrame) -> pd.DataFrame:
    """JSON has no infinity, and a case's blank may mean 0."""
    cells = table.reset_index(drop=table.index.name is None).astype(object)
    return cells.mask(cells == math.inf, "inf").mask(cells == -math.inf, "-inf")


def comparison_document(comparison: Comparison) -> dict[str, Any]:
    return plain(
        {
            "format": max((case.format for case in comparison.cases.values()), default=1),
            "kind": "compare",
            "versions": versions(comparison.options["solver"]),
            "case_hashes": {name: case.digest() for name, case in comparison.cases.items()},
            **comparison.to_dict(),
            "trials": comparison.trials,
            "history": comparison.history,
        }
    )


def _result_content(result: Result) -> dict[str, Any]:
    return (
        result.to_dict()
        | {name: getattr(result, name) for name in ("options", "plan", "history", "tables")}
        | {"variables": by_name(result.variables)}
    )


def _variable(name: str, stored: Any) -> Any:
    if not isinstance(stored, dict):
        return math.nan if stored is None else stored
    index = [tuple(key) if isinstance(key, list) else key for key in stored["index"]]
    return pd.Series([math.nan if value is None else value for value in stored["values"]], pd.Index(index), name=name)


def _verification_content(verification: Verification) -> dict[str, Any]:
    return verification.to_dict() | {
        "options": verification.search.options,
        "plan": verification.plan,
        "changes": verification.changes.to_dict("records"),
        "facts": verification.facts,
        "tables": verification.tables,
        "variables": by_name(verification.variables),
        "search": _result_content(verification.search),
    }


def from_document(document: dict[str, Any]) -> Outcome:
    search = document["search"] if document["kind"] == "verify" else document
    data = document["case_data"]
    tables = {name: pd.DataFrame(columns) for name, columns in data["tables"].items()}
    labels = search["currency"] or "", data["description"]
    case = load_case(
        Case(search["case"], search["problem"], data["settings"], tables, *labels, format=document["format"])
    )
    result = Result(
        **{name: search[name] for name in ("method", "status", "objective", "bound", "gap", "seconds", "seed")},
        **{name: search[name] for name in ("reasons", "phases", "options", "interrupted")},
        **_plan_details(search),
        case=case,
        history=_table(search["history"]),
        routes=search.get("routes", {}),
        duals={name: _variable(name, stored) for name, stored in search.get("duals", {}).items()},
    )
    if search is document:
        return result
    return Verification(
        **{name: document[name] for name in ("verdict", "objective", "gap")},
        **_plan_details(document),
        violations=[
            Violation(*(row.get(part.name, "") for part in fields(Violation) if part.compare))
            for row in document["violations"]
        ],
        differences=pd.DataFrame(document["differences"], columns=["plan", *document["plan"]], dtype=object),
        search=result,
        reading=document.get("reading", ""),
    )


def _plan_details(content: dict[str, Any]) -> dict[str, Any]:
    return {
        "costs": content["costs"] or {},
        "plan": None if content["plan"] is None else _table(content["plan"]),
        "changes": None if content["changes"] is None else pd.DataFrame(content["changes"]),
        "facts": content["facts"],
        "variables": {name: _variable(name, stored) for name, stored in content.get("variables", {}).items()},
        "tables": {name: _table(columns) for name, columns in content["tables"].items()},
    }


def _table(columns: dict[str, list[Any]]) -> pd.DataFrame:
    table = pd.DataFrame(columns)
    return table.astype({name: float for name, column in table.items() if len(column) and column.isna().all()})
