"""What is said about a result. The terminal and the HTML page both lay out these sections."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import pandas as pd

from ..data import Case
from ..data.loading import as_latest
from ..hybrid import Result, Verification
from ..physics import Violation
from . import states
from .evidence import approximations, limits_sentence, needs_before, worst_outages
from .swaps import swaps
from .wording import amount, cell, cost_label, counted, label, number, objective_name, percent

Outcome: TypeAlias = Result | Verification
Tone: TypeAlias = Literal["plain", "good", "open", "bad"]

_START = {True: "{solver} began from the best plan", False: "{solver} could not begin from the best plan"}
_MOST_UNCOUNTED_CHANGES = 12
_SOLVERS = {"highs": "HiGHS", "scip": "SCIP"}
_COUNTS = {
    "iterations": "iteration",
    "milp_solves": "solve",
    "cuts": "cut",
    "nodes": "node",
    "sub_networks": "sub-network",
    "trees": "possible feeder",
}
_PHASES = {
    "start": "the given plan",
    "aco": "ant colony",
    "sa": "simulated annealing",
    "ga": "genetic algorithm",
    "tabu": "tabu search",
    "milp": "the exact model, in the solver",
    "branching": "a tree search that adds cuts as it goes",
    "all built": "the plan with every circuit",
    "relaxation": "a bound in which new circuits carry any flow",
    "dive": "a plan from that relaxation",
    "outline": "a simpler model that gives a bound",
    "narrow": "tightening the model's ranges",
    "decompose": "sub-networks, each solved by itself",
    "aggregation": "the case with its scenarios merged into a few",
    "listing": "listing the possible feeders",
    "partition": "choosing among the feeders",
    "ascent": "a quick bound from the feeders",
    "rounding": "a plan from a fractional one",
    "compiling": "waiting for the first run's compiling",
}
_FACTS = {
    "new_circuits": "Number of new circuits",
    "habit_cost": "Cost of sizing by habit",
    "saving": "Saving over sizing by habit",
    "habit_meets_budgets": "Sizing by habit meets the budgets",
    "cost_before": "Cost with no banks",
    "worst_outage_loading": "Worst loading after an outage",
}
_BY_MODEL = (
    "No evaluator checked this. The limits, the cost and the verdict are those of the extended model alone, with the "
    "bounds that it derives from the case."
)
_MEAN = "The mean of the scenarios, weighted by their hours."
_HABIT = "Sizing by habit buys the smallest unit that is rated for the final peak, and renews it when its life ends."


@dataclass(frozen=True, eq=False)
class Section:
    """Raw text and values. Whoever lays them out escapes them."""

    title: str = ""
    sentences: list[str] = field(default_factory=list)
    pairs: dict[str, str] = field(default_factory=dict)
    table: pd.DataFrame | None = None
    tone: Tone = "plain"
    line: str = ""  # text to be copied, which is never wrapped


def search_of(outcome: Outcome) -> Result:
    return outcome.search if isinstance(outcome, Verification) else outcome


def sections(outcome: Outcome) -> list[Section]:
    """The verdict, then what supports it."""
    search = search_of(outcome)
    found = _of_verification(outcome) if isinstance(outcome, Verification) else _of_result(outcome)
    if (isinstance(outcome, Verification) or outcome.plan is not None) and search.options.get("judge") != "model":
        found[0].sentences.append(limits_sentence(search.case, bool(search.options.get("extended"))))
    found[0].sentences.extend(approximations(search.case))
    if search.options.get("judge") == "model":
        found[0].sentences.append(_BY_MODEL)
    if search.interrupted:
        found[0].sentences.append("The search was interrupted.")
    return found + ([_phases(search)] if search.phases else [])


def heading(outcome: Outcome) -> str:
    search = search_of(outcome)
    how = "verification" if isinstance(outcome, Verification) else f"method {search.method}"
    security = " under n-1" if _is_secure(search.case) else ""
    return f"{search.case.name}: {search.problem}{security}, {how}, {search.seconds:.1f} s"


def _is_secure(case: Case) -> bool:
    return case.settings.get("security") == "n-1"


def _title(verdict: str, case: Case, objective: float | None) -> str:
    figure = "" if objective is None else f": {amount(case, objective)}"
    return verdict.capitalize() + figure + (", under the loss of any one circuit (n-1)" if _is_secure(case) else "")


def _of_result(result: Result) -> list[Section]:
    if result.plan is None:
        title = _title("infeasible" if result.status == "infeasible" else "no plan found", result.case, None)
        floor = [] if result.bound is None else [f"Any plan comes to at least {amount(result.case, result.bound)}."]
        return [Section(title, [*result.reasons, *floor], tone="bad")]
    title = _title(result.status, result.case, result.objective)
    verdict = Section(
        title, [_standing(result, result.gap), *result.reasons], tone="good" if result.status == "optimal" else "open"
    )
    return [verdict, *_plan(result, "What to do")]


def _standing(search: Result, gap: float | None) -> str:
    """How much better than a plan the best possible one may be."""
    if search.bound is None or (search.bound == 0 and gap == 1):
        advice = "Allow more time" if search.method in ("hybrid", "exact") else "Use the method hybrid, or verify it,"
        return f"The plan meets every limit, but nothing is proved about how good it is. {advice} to get a bound."
    if gap == 0:
        return "The plan meets every limit, and it is proved that no plan is better."
    floor = f"The plan meets every limit. It is proved that no plan comes below {amount(search.case, search.bound)}"
    return floor + ("." if gap is None else f", so the gap to the best possible plan is at most {percent(gap)}.")


def _plan(outcome: Outcome, title: str) -> list[Section]:
    changes, case = outcome.changes, search_of(outcome).case
    unchanged = changes is None or changes.empty
    found = [Section(title, ["Nothing changes."]) if unchanged else _changes(outcome, changes, title)]
    if "needs" in outcome.tables:
        sentences, needs = needs_before(case, outcome.tables["needs"], outcome.facts.get("unserved_load_before_kw", 0))
        found.insert(0, Section("Why the money is spent", sentences, table=needs))
    if not isinstance(outcome, Verification):
        found.append(Section("The plan in short form", line=outcome.short_form or ""))
    if len(outcome.tables.get("outages", ())):
        sentences, outages = worst_outages(outcome.tables["outages"])
        found.append(Section("Outages", sentences, table=outages))
    found += _operation(case, outcome.tables)
    if outcome.costs:
        parts = {cost_label(name): number(value) for name, value in outcome.costs.items()}
        is_mean = "loss_kw" in outcome.costs and "states" in outcome.tables
        total = {"Total": number(outcome.objective)} if len(parts) > 1 else {}
        found.append(Section(objective_name(case), [_MEAN] * is_mean, parts | total))
    if outcome.facts:
        figures = {name: value for name, value in outcome.facts.items() if not name.endswith("_shown")}
        facts = {_FACTS.get(name) or label(name): cell(name, value) for name, value in figures.items()}
        sentences = [_HABIT] * ("habit_cost" in figures) + states.which_is_shown(case, outcome.facts)
        found.append(Section("Facts", sentences, facts))
    return found


def _operation(case: Case, tables: dict[str, pd.DataFrame]) -> list[Section]:
    found = []
    if "stages" in tables:
        sentences, table = states.stage_costs(tables["stages"])
        found.append(Section(f"{objective_name(case)} by stage", sentences, table=table))
    if "states" in tables:
        sentences, table = states.operation(tables)
        kinds = " and ".join(kind for kind in states.KINDS if kind in table)
        found.append(Section(f"The network in each {kinds}", sentences, table=table))
    elif "price_per_mwh" in tables.get("buses", ()) and (sentences := states.price_range(tables["buses"])):
        found.append(Section("Prices", sentences))
    return found


def _changes(outcome: Outcome, changes: pd.DataFrame, title: str) -> Section:
    case = search_of(outcome).case
    if case.problem == "reconfiguration":
        table = swaps(case, case.branches["closed"], outcome.tables["branches"]["closed"])
        return Section(title, _tally(table), table=table)
    if "replaces" in changes:
        choice = changes["choice"].where(changes["replaces"] == "", changes["replaces"] + " to " + changes["choice"])
        changes = changes.assign(choice=choice).drop(columns="replaces")
    if case.problem == "transmission" and ((kind := as_latest(case).corridors["kind"]) == "dc").any():
        changes = changes.copy()
        changes.insert(list(changes).index("existing"), "kind", changes["corridor"].map(kind).str.upper())
    sentences, changes = states.schedule(case, changes)
    return Section(title + ", by stage" * ("stage" in changes), _tally(changes) + sentences, table=changes)


def _tally(changes: pd.DataFrame) -> list[str]:
    """A sentence for a list that is too long to take in."""
    if len(changes) <= _MOST_UNCOUNTED_CHANGES:
        return []
    actions = changes["action"].value_counts(sort=False).items() if "action" in changes else ()
    parts = ", ".join(f"{action} {count:,}" for action, count in actions)
    return [counted(len(changes), "change") + (f": {parts}." if parts else ".")]


def _of_verification(verification: Verification) -> list[Section]:
    found = [_verdict(verification, verification.search.case)]
    reading = [verification.reading] if verification.reading else []
    found.append(Section("The given plan", reading, line=verification.short_form))
    if verification.violations:
        table = pd.DataFrame(map(Violation.to_dict, verification.violations)).drop(columns="message")
        table["element"] += [f" ({buses})" if buses else "" for buses in table.pop("buses")]
        unused = [name for name in ("unit", "context") if not table[name].any()]
        found.append(Section("Violations", table=table.drop(columns=unused)))
    if not verification.differences.empty:
        better = "better" if verification.feasible else "feasible"
        sentence, table = "Each row stands in the plan.csv of one plan only.", _paired(verification.differences)
        if (search := verification.search).problem == "reconfiguration":
            states = (outcome.tables["branches"]["closed"] for outcome in (verification, search))
            sentence, table = "Each row is one change to the given plan.", swaps(search.case, *states)
        found.append(Section(f"How the {better} plan differs", [sentence], table=table))
        found.append(Section(f"The {better} plan in short form", line=search.short_form or ""))
    return found + _plan(verification, "What the given plan does")


def _paired(differences: pd.DataFrame) -> pd.DataFrame:
    """The two plans' rows for one element, next to each other. The element's id follows the column `plan`."""
    element = differences["id" if "id" in differences else differences.columns[1]]
    return differences.iloc[pd.factorize(element)[0].argsort(kind="stable")]


def _verdict(verification: Verification, case: Case) -> Section:
    search, given = verification.search, verification.objective
    title = _title(verification.verdict, case, given)
    if verification.verdict == "optimal":
        return Section(title, [_standing(search, verification.gap)], tone="good")
    if verification.verdict == "undecided":
        sentences = [
            _standing(search, verification.gap),
            *(search.reasons or ["The search found no better plan in the time allowed."]),
        ]
        if not verification.feasible:
            sentences = ["No way to operate the plan under the extension was found, and none was proved impossible."]
        return Section(title, sentences, tone="open")
    if verification.feasible and given is not None and search.objective is not None:
        saving = given - search.objective
        share = f" ({percent(saving / abs(given))})" if given else ""
        sentence = f"The plan meets every limit, but another saves {amount(case, saving)}{share}."
        return Section(title, [sentence, _best_found(search)], tone="open")
    sentence = f"The plan breaks {counted(len(verification.violations), 'limit')}."
    return Section(title, [sentence, *(search.reasons if search.plan is None else [_best_found(search)])], tone="bad")


def _best_found(search: Result) -> str:
    best = f"The best plan found comes to {amount(search.case, search.objective)}"
    if search.status == "optimal":
        return f"{best}, and is proved optimal" + (f" to within {percent(search.gap)}." if search.gap else ".")
    if search.bound is None:
        return f"{best}; there may be a better one."
    return f"{best}, and no plan comes below {amount(search.case, search.bound)}."


def _phases(search: Result) -> Section:
    solver = str(search.options.get("solver", "the solver"))
    rows, best = [], None
    for phase in search.phases:
        remarks = _progress_made(best, phase["objective"]) + _notes(phase["notes"], _SOLVERS.get(solver, solver))
        name = phase["name"] + (f" ({_PHASES[phase['name']]})" if phase["name"] in _PHASES else "")
        rows.append((name, phase["seconds"], phase["objective"], phase["bound"], "; ".join(remarks)))
        best = phase["objective"]
    table = pd.DataFrame(rows, columns=["phase", "seconds", "best", "bound", "contribution"])
    return Section("Phases", table=table.astype({"seconds": float, "best": float, "bound": float}))


def _progress_made(before: float | None, after: float | None) -> list[str]:
    if after is None:
        return ["no feasible plan"]
    if before is None:
        return ["first plan"]
    return [f"saved {number(before - after)}"] if after < before else []


def _notes(notes: dict[str, Any], solver: str) -> list[str]:
    start = [_START[bool(notes["start_taken"])].format(solver=solver)] if notes.get("start_taken") is not None else []
    counts = [
        counted(int(value), _COUNTS[name]) if name in _COUNTS else f"{name.replace('_', ' ')}: {cell(name, value)}"
        for name, value in notes.items()
        if name not in ("start_taken", "feasible") and isinstance(value, int | float | str) and value
    ]
    return start + ([", ".join(counts)] if counts else [])


def cells(table: pd.DataFrame) -> list[list[str]]:
    names = [str(name) for name in table.columns]
    return [list(map(cell, names, row)) for row in table.astype(object).itertuples(index=False)]


def numeric_columns(table: pd.DataFrame) -> list[bool]:
    return [kind.kind in "iuf" for kind in table.infer_objects().dtypes]
