"""Numbers, labels and users' text, as a reader sees them."""

import math
import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..data import Case

UNKNOWN = "-"
_UNITS = {
    "a": "A",
    "c": "°C",
    "deg": "degrees",
    "h": "h",
    "km": "km",
    "kv": "kV",
    "kva": "kVA",
    "kvar": "kvar",
    "kw": "kW",
    "kwh": "kWh",
    "mva": "MVA",
    "mw": "MW",
    "mwh": "MWh",
    "pu": "pu",
}
_LABELS = {
    "kvar": "kvar",
    "no_load_loss": "No-load loss",
    "std": "Std. dev.",
    "hit_rate": "At optimum",
    "best_known_rate": "At best known",
}
_COSTS = {"new_circuits": "Cost of new circuits", "operation": "Cost of operation"}
# Control characters, marks that reverse the direction of text, and what UTF-8 or XML cannot hold.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: object) -> str:
    """A user's text with its control characters spelt out, so that it cannot command a terminal."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], str(text))


def number(value: float | None, digits: int = 6) -> str:
    """At least `digits` significant digits, and no trailing zeros. Large sums keep their cents."""
    if value is None or math.isnan(value):
        return UNKNOWN
    if math.isinf(value):
        return "no limit"
    if value and not 1e-4 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    decimals = max(2, digits - 1 - math.floor(math.log10(abs(value) or 1)))
    text = f"{value + 0.0:,.{decimals}f}"
    return text.removesuffix(".00") if decimals == 2 else text.rstrip("0").rstrip(".")


def percent(fraction: float | None) -> str:
    """Three digits. A tiny gap is rounded up, so that it is never shown as none."""
    if fraction is None or not math.isfinite(fraction):
        return UNKNOWN
    if 0 < abs(fraction) < 1e-6:
        return "0.0001%"
    return f"{100 * fraction:.3g}%" if abs(fraction) < 0.9995 else f"{100 * fraction:,.1f}".removesuffix(".0") + "%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def label(name: str) -> str:
    """`flow_mw` as `Flow (MW)`."""
    if name in _LABELS:
        return _LABELS[name]
    stem, _, suffix = name.rpartition("_")
    form = "{} {}" if stem.endswith("_per") else "{} ({})"
    text = (form.format(stem, _UNITS[suffix]) if stem and suffix in _UNITS else name).replace("_", " ")
    return text[:1].upper() + text[1:]


def cost_label(part: str) -> str:
    return _COSTS.get(part) or label(part)


def cell(name: str, value: Any) -> str:
    """A value of the column or fact called `name`."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if value is None or value is pd.NA:
        return UNKNOWN
    if not isinstance(value, Real):
        return printable(value)
    if name.endswith(("loading", "loading_before", "gap", "hit_rate", "known_rate")):
        return percent(float(value))
    if name == "seconds" and not math.isnan(value):
        return f"{value:.2f}"
    rounded = round(float(value), 9)  # a solver's zero is rarely exact
    return number(rounded, 4 if name.rpartition("_")[2] in _UNITS else 6)


def objective_unit(case: Case) -> str:
    return "kW" if case.settings.get("objective") == "loss" else printable(case.currency)


def objective_name(case: Case) -> str:
    """`Cost (kUSD)` or `Loss (kW)`."""
    unit = objective_unit(case)
    return ("Loss" if case.settings.get("objective") == "loss" else "Cost") + (f" ({unit})" if unit else "")


def amount(case: Case, value: float | None) -> str:
    return f"{number(value)} {objective_unit(case)}".rstrip()
