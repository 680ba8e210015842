"""The transformer sizing case and plan."""

from typing import Any, NoReturn

import numpy as np

from .. import limits
from ..draft import Draft, Rows
from ..errors import quoted
from ..names import did_you_mean
from ..numerals import looks_numeric
from ..schema import Field, Format, Table, price

_A_FRACTION = "write it as a fraction, such as 0.04"
# A peak this many times the largest unit is in VA, not kVA.
_WRONG_UNIT_RATIO = 50

SETTINGS = (
    Field("years", "whole", required=True, least=1, most=limits.YEARS),
    Field("life_years", "whole", required=True, least=1, most=1000),
    price("energy_price", required=True),
    Field("escalation", default=0.0, above=-1, most=1, fraction=True, advice=_A_FRACTION),
    Field("discount_rate", default=0.0, least=0, most=1, fraction=True, advice=_A_FRACTION),
    Field("ambient_c", required=True, least=-80, most=100),
    Field("hot_spot_limit_c", required=True, above=0, most=1000),
    Field("top_oil_rise_k", required=True, above=0, most=200),
    Field("hot_spot_rise_k", required=True, least=0, most=200),
    Field("loss_factor", "text", default="load_factor", choices=("load_factor", "profile")),
)
CATALOG = Table(
    "catalog",
    (
        Field("size_kva", required=True, above=0),
        price("price", required=True),
        Field("no_load_loss_kw", required=True, above=0),
        Field("load_loss_kw", required=True, least=0),
        Field("oil_time_constant_h", above=0, most=100),
    ),
)
SUBSTATIONS = Table(
    "substations",
    (
        Field("substation", "id", required=True),
        Field("profile", "id", required=True),
        Field("peak_kva", required=True, least=0),
        Field("growth", required=True, above=-1, most=1, fraction=True, advice=_A_FRACTION),
        Field("load_factor", least=0, most=1, fraction=True, advice=_A_FRACTION),
        Field("sizes", "text"),
        Field("existing_kva", above=0, advice="leave it blank where there is no unit"),
        Field("existing_age_years", least=0, most=1000),
    ),
    key="substation",
)
PROFILES = Table("profiles", (Field("hour", required=True, least=0, most=8784),), named_columns=True)
BUDGET = Table(
    "budget",
    (Field("year", "whole", required=True, least=1, most=limits.YEARS), price("budget", required=True)),
    required=False,
)
PLAN = Table(
    "plan",
    (
        Field("substation", "id", required=True),
        Field("year", "whole", required=True, least=1, most=limits.YEARS),
        Field("size_kva", required=True, above=0),
    ),
)


def check(draft: Draft) -> None:
    catalog, budget = draft["catalog"], draft["budget"]
    if draft.settings["hot_spot_limit_c"] <= draft.settings["ambient_c"]:
        draft.fault("hot_spot_limit_c", "this must be above ambient_c")
    catalog.refuse_repeats(catalog["size_kva"].tolist(), "size_kva", "this size")
    for column in ("no_load_loss_kw", "load_loss_kw"):
        catalog.refuse(catalog[column] > catalog["size_kva"] / 2, column, "this is over half the size; write it in kW")
    budget.refuse_repeats(budget["year"].tolist(), "year", "this year")
    _check_profiles(draft["profiles"])
    _check_substations(draft["substations"], catalog["size_kva"].tolist(), list(draft["profiles"].frame.columns[1:]))
    arcs = len(draft["substations"]) * len(catalog) * draft.settings["years"]
    draft.limit_model("substations", arcs, "substations × sizes × years")


def _check_profiles(profiles: Rows) -> None:
    profiles.refuse(np.diff(profiles["hour"], prepend=-1) <= 0, "hour", "the hours must rise from row to row")
    for name in profiles.frame.columns[1:]:
        load = profiles[name]
        profiles.refuse((load < 0) | (load > 2), name, "write the load per unit of the peak, from 0 to 1")


def _check_substations(substations: Rows, sizes_kva: list[float], profile_names: list[str]) -> None:
    for row, (profile, sizes) in enumerate(zip(substations["profile"], substations["sizes"], strict=True)):
        if profile not in profile_names:
            hint = did_you_mean(profile, profile_names)
            substations.fault(row, "profile", f"{quoted(profile)} is not a column of the profiles table{hint}")
        for size in sizes.split():
            if not looks_numeric(size) or float(size.replace(",", ".")) not in sizes_kva:
                substations.fault(row, "sizes", f"{quoted(size)} is not in the catalog; list sizes with spaces between")
    existing_kva, age_years = substations["existing_kva"], substations["existing_age_years"]
    has_unit = ~np.isnan(existing_kva)
    substations.refuse(has_unit & ~np.isin(existing_kva, sizes_kva), "existing_kva", "add this size to the catalog")
    substations.refuse(has_unit & np.isnan(age_years), "existing_age_years", "give the existing unit's age")
    substations.refuse(~has_unit & (age_years > 0), "existing_kva", "an age is given, so give the unit's size too")
    substations.refuse(
        substations["peak_kva"] > _WRONG_UNIT_RATIO * max(sizes_kva),
        "peak_kva",
        f"this is over {_WRONG_UNIT_RATIO} times the largest size; check that it is in kVA, not VA",
    )


def _no_study(*_: Any) -> NoReturn:
    raise NotImplementedError("transformer cases load, but have no array form yet")


FORMAT = Format(
    problem="transformer",
    settings=SETTINGS,
    tables=(CATALOG, SUBSTATIONS, PROFILES, BUDGET),
    plan=PLAN,
    check=check,
    study=_no_study,
    decode=_no_study,
    encode=_no_study,
    size=lambda tables: f"{len(tables['substations'])} substations, {len(tables['catalog'])} sizes",
)
