"""The transformer sizing case and plan."""

import numpy as np

from ... import limits
from ...arrays import Decision, Flags, Floats
from ...contents import Contents
from ...errors import quoted
from ...sheets.draft import Draft, Rows
from ...sheets.names import did_you_mean
from ...sheets.numerals import looks_numeric
from ...sheets.schema import Field, Table, price
from ..columns import floats, positions
from ..format import Format
from .notation import NOTATION
from .study import NO_UNIT, TransformerStudy

_A_FRACTION = "write it as a fraction, such as 0.04"
# A peak this many times the largest unit is in VA, not kVA.
_WRONG_UNIT_RATIO = 50
# The usual oil time constants of distribution transformers, for a catalog that gives none.
_SMALL_UNIT_KVA, _SMALL_UNIT_OIL_H, _LARGE_UNIT_OIL_H = 200, 3.5, 2.5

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


def _column_of(profile: str, names: list[str]) -> str | None:
    """Letter case does not matter in a header, unless two headers differ in nothing else."""
    alike = [name for name in names if name.casefold() == str(profile).casefold()]
    return profile if profile in names else alike[0] if len(alike) == 1 else None


def _check_substations(substations: Rows, sizes_kva: list[float], profile_names: list[str]) -> None:
    for row, (profile, sizes) in enumerate(zip(substations["profile"], substations["sizes"], strict=True)):
        if _column_of(profile, profile_names) is None:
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


def study(case: Contents) -> TransformerStudy:
    settings, substations = case.settings, case.substations
    catalog = case.catalog.sort_values("size_kva")
    size_kva, oil_h = floats(catalog["size_kva"]), floats(catalog["oil_time_constant_h"])
    usual_oil_h = np.where(size_kva <= _SMALL_UNIT_KVA, _SMALL_UNIT_OIL_H, _LARGE_UNIT_OIL_H)
    columns = substations["profile"].map(lambda name: _column_of(name, list(case.profiles.columns[1:])))
    profiles = case.profiles[list(dict.fromkeys(columns))]
    profile = positions(profiles.columns, columns)
    profiles_pu = np.array(profiles.to_numpy(dtype=np.float64).T, order="C")
    step_h = _steps_h(floats(case.profiles["hour"]))
    if settings["loss_factor"] == "profile":
        loss_factor = np.average(profiles_pu**2, axis=1, weights=step_h)[profile]
    else:
        given, mean_pu = floats(substations["load_factor"]), np.average(profiles_pu, axis=1, weights=step_h)
        loss_factor = np.where(np.isnan(given), mean_pu[profile], given) ** 2
    years = np.arange(1, settings["years"] + 1)
    budget = dict(zip(case.budget["year"].tolist(), case.budget["budget"].tolist(), strict=True))
    return TransformerStudy(
        years=int(settings["years"]),
        life_years=int(settings["life_years"]),
        energy_price=float(settings["energy_price"]),
        escalation=float(settings["escalation"]),
        discount_rate=float(settings["discount_rate"]),
        ambient_c=float(settings["ambient_c"]),
        hot_spot_limit_c=float(settings["hot_spot_limit_c"]),
        top_oil_rise_k=float(settings["top_oil_rise_k"]),
        hot_spot_rise_k=float(settings["hot_spot_rise_k"]),
        size_kva=size_kva,
        price=floats(catalog["price"]),
        no_load_loss_kw=floats(catalog["no_load_loss_kw"]),
        load_loss_kw=floats(catalog["load_loss_kw"]),
        oil_time_constant_h=np.where(np.isnan(oil_h), usual_oil_h, oil_h),
        step_h=step_h,
        profiles_pu=profiles_pu,
        substation_ids=tuple(substations.index),
        profile=profile,
        peak_kva=floats(substations["peak_kva"])[:, None] * (1 + floats(substations["growth"])[:, None]) ** years,
        loss_factor=loss_factor,
        allowed=_allowed(substations["sizes"].tolist(), size_kva),
        existing=positions(catalog["size_kva"], substations["existing_kva"]),
        existing_age_years=floats(substations["existing_age_years"], blank=0),
        budget=np.array([budget.get(year, np.inf) for year in years.tolist()], dtype=np.float64),
    )


def _steps_h(hours: Floats) -> Floats:
    """Each load holds until the next row's hour, and the last until the cycle of whole days starts again."""
    cycle_h = 24 * max(1.0, np.ceil((hours[-1] - hours[0]) / 24))
    return np.diff(hours, append=hours[0] + cycle_h)


def _allowed(lists: list[str], size_kva: Floats) -> Flags:
    rows = {
        text: np.isin(size_kva, [float(size.replace(",", ".")) for size in text.split()] or size_kva)
        for text in set(lists)
    }
    return np.array([rows[text] for text in lists])


def decode(study: TransformerStudy, plan: Rows) -> Decision:
    substations = plan.look_up("substation", study.substation_ids, "the case's substations")
    years, size_kva = plan["year"].astype(np.int64), plan["size_kva"].astype(np.float64)
    plan.refuse(years > study.years, "year", f"the study ends with year {study.years}; count the years from 1")
    plan.refuse(~np.isin(size_kva, study.size_kva), "size_kva", "this size is not in the case's catalog")
    plan.refuse_repeats(
        list(zip(plan["substation"], years, strict=True)), "year", "a unit for this substation and year"
    )
    plan.faults.raise_any()
    decision = study.no_purchases()
    decision[substations, years - 1] = np.searchsorted(study.size_kva, size_kva)
    return decision


def encode(study: TransformerStudy, decision: Decision) -> list[tuple]:
    return [
        (study.substation_ids[substation], year + 1, float(study.size_kva[decision[substation, year]]))
        for substation, year in np.argwhere(decision != NO_UNIT).tolist()
    ]


FORMAT = Format(
    problem="transformer",
    settings=SETTINGS,
    tables=(CATALOG, SUBSTATIONS, PROFILES, BUDGET),
    plan=PLAN,
    check=check,
    study=study,
    decode=decode,
    encode=encode,
    notation=NOTATION,
    size=lambda tables: f"{len(tables['substations'])} substations, {len(tables['catalog'])} sizes",
)
