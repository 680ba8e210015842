"""Time extended solves beside the plain case, or the same change as data, and print a Markdown table."""

import argparse
import os
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from gridbound import Case, InputWarning, Result, load_case, solve

Hook = Callable[[Any, Case], None]


class Work(NamedTuple):
    """`hook` is made from the plain result. `as_data` is the case to compare with, if not the plain one."""

    name: str
    change: str
    hook: Callable[[Result], Hook]
    settings: dict[str, Any] = {}  # noqa: RUF012
    as_data: Callable[[Case, Result], Case] | None = None


def nothing(plain: Result) -> Hook:
    return lambda model, case: None


def cap(row: Callable[[Any, Result], Any]) -> Callable[[Result], Hook]:
    return lambda plain: lambda model, case: model.add_component("cap", pyo.Constraint(expr=row(model, plain)))


def charge(cost: Callable[[Any, Case], Any]) -> Callable[[Result], Hook]:
    def hook(model: Any, case: Case) -> None:
        model.total_cost.expr += cost(model, case)

    return lambda plain: hook


def routes_of(case: Case) -> Any:
    return (case.branches["conductor"] == "") & case.branches["r_ohm"].isna()


def route_fee(model: Any, case: Case) -> Any:
    return 5000 * sum(model.built[branch] for branch in case.branches.index[routes_of(case)])


def with_route_fee(case: Case, plain: Result) -> Case:
    return case.replace(branches=case.branches.assign(fixed_cost=case.branches["fixed_cost"] + 5000 * routes_of(case)))


def busiest(plain: Result) -> tuple[str, int]:
    """The corridor with the most new circuits, and one fewer than it has."""
    row = plain.changes.loc[plain.changes["new_circuits"].idxmax()]
    return row["corridor"], int(row["new_circuits"]) - 1


def with_cap(case: Case, plain: Result) -> Case:
    corridors, (corridor, most) = case.corridors.copy(), busiest(plain)
    corridors.loc[corridor, "max_new"] = most
    return case.replace(corridors=corridors)


def fewer_corridors(model: Any, plain: Result) -> Any:
    return sum(model.build[c, k] for c, k in model.circuits if k == 1) <= len(plain.changes) - 1


def half_the_switching(model: Any, plain: Result) -> Any:
    ties = plain.case.branches.index[plain.case.branches["closed"] == 0]
    return sum(model.closed[tie] for tie in ties) <= len(plain.changes) // 4


def fewer_works(model: Any, plain: Result) -> Any:
    return sum(model.built.values()) <= np.count_nonzero(plain.plan.query("asset == 'branch'")["choice"].fillna("")) - 2


def less_loss(model: Any, plain: Result) -> Any:
    return model.loss_kw <= 0.9 * plain.facts["loss_kw"]


def generators(holds_switches: bool) -> Callable[[Result], Hook]:
    def hook(model: Any, case: Case) -> None:
        model.site, model.dg = pyo.Var(model.buses, domain=pyo.Binary), pyo.Var(model.buses, bounds=(0, 3000))
        model.sized = pyo.Constraint(model.buses, rule=lambda m, bus: m.dg[bus] <= 3000 * m.site[bus])
        model.three = pyo.Constraint(expr=sum(model.site.values()) <= 3)
        for bus in model.buses:
            model.injection_kw[bus].expr += model.dg[bus]
        held = case.branches["closed"].to_dict() if holds_switches else {}
        model.held = pyo.Constraint(list(held), rule=lambda m, branch: m.closed[branch] == held[branch])

    return lambda plain: hook


def every_work() -> Iterator[Work]:
    secure = {"security": "n-1"}
    yield from (
        Work(name, "Nothing", nothing) for name in ("mantovani136", "baranwu69_caps", "oberrhein177", "reds880")
    )
    yield Work("city387", "A fee on each route", charge(route_fee), {}, with_route_fee)
    priced = charge(lambda model, case: 300 * model.loss_kw)
    yield Work("city387", "A price on losses", priced, {}, lambda case, plain: case.replace(loss_cost_per_kw=300))
    one_less = cap(lambda model, plain: model.new_circuits[busiest(plain)[0]] <= busiest(plain)[1])
    yield Work("ieee24", "A cap on one corridor", one_less, secure, with_cap)
    yield Work("ieee24", "One corridor fewer", cap(fewer_corridors), secure)
    yield Work("mantovani136", "Half the switching", cap(half_the_switching))
    yield Work("oberrhein177", "Two works fewer", cap(fewer_works))
    yield from (Work(name, "The loss held to 90 %", cap(less_loss)) for name in ("city43", "city387"))
    less = cap(lambda model, plain: model.investment <= 0.9 * plain.costs["new_circuits"])
    yield Work("format2/rocha1354", "Investment held to 90 %", less)
    yield Work("baranwu33", "Three generators, switches held", generators(True))
    yield Work("baranwu33", "Three generators, with switching", generators(False))


def shown(result: Result) -> str:
    gap = "no plan" if result.objective is None else "no bound" if result.gap is None else f"gap {result.gap:.2%}"
    return f"{result.seconds:.1f}" if result.status in ("optimal", "infeasible") else gap


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), help="of the cases that are not bundled")
    parser.add_argument("--only", default="", help="the rows whose case or change has this text")
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    os.environ["GRIDBOUND_COMPILE"] = "here"
    warnings.simplefilter("ignore", InputWarning)
    limits, plains = {"time_limit": arguments.time_limit, "seed": arguments.seed, "threads": 2}, {}
    print("| Case | Extension | Cost | Extended | Plain, or as data |\n|---|---|--:|--:|--:|")
    for work in (work for work in every_work() if arguments.only in f"{work.name} {work.change}"):
        try:
            path = arguments.folder / work.name
            case = load_case(path if path.is_dir() else work.name, **work.settings)
        except ValueError:
            continue
        if work.name not in plains:
            solve(case, time_limit=1, extend=lambda model, case: None)  # which loads the compiled code
            plains[work.name] = solve(case, **limits)
        plain = plains[work.name]
        beside = plain if work.as_data is None else solve(work.as_data(case, plain), **limits)
        result = solve(case, extend=work.hook(plain), **limits)
        name = " ".join([f"`{Path(work.name).name}`", *(f"{key}={value}" for key, value in work.settings.items())])
        cost = result.status if result.objective is None else f"{result.objective:,.{2 * (result.objective < 1e5)}f}"
        print(f"| {name} | {work.change} | {cost} | {shown(result)} | {shown(beside)} |", flush=True)


if __name__ == "__main__":
    main()
