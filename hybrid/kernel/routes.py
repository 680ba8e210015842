"""Routes to a bound, and the router that lets one run only on features that it lists."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import count
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeAlias, TypeVar

from ...data import InputError
from ...data.features import Feature, Features, used
from ...models.formulation import Formulation
from ...physics.evaluation import Study
from ..run.request import Parts, Request, name_of
from ..run.state import Run
from ..run.stopping import has_stalled
from ..steps.decomposition import from_opening
from ..steps.heuristic import opening

if TYPE_CHECKING:
    from ..steps.extension import ExtendedJudge

Engine = TypeVar("Engine")
Step: TypeAlias = Callable[[Run, Request[Study]], None]

RAN = "ran"
PROVING_METHODS = ("hybrid", "exact")
ONLY_HYBRID = "the method 'exact' leaves it out"
_MOST_NAMED = 3


class DeclinedError(Exception):
    """A route has found that the case is beyond it. The message says why."""


@dataclass(frozen=True)
class Route(ABC, Generic[Study, Engine]):
    """One way to a bound, which holds for any solve whose features it `supports`. Its fields are its thresholds.

    One that `leads` runs before any search.
    """

    name: ClassVar[str]
    supports: ClassVar[Features]
    leads: ClassVar[bool] = False

    def misfit(self, request: Request[Study]) -> str:
        """Why it would not pay, if so. It still runs if it is asked for by name."""
        return ""

    @abstractmethod
    def open(self, router: "Router[Study]") -> Engine:
        """Do what is done once, and return what `advance` goes on with."""

    def advance(self, engine: Engine, may_pause: bool) -> None:
        """Go on to the end or, if it `may_pause`, until the gap stalls."""

    def first_bound(self, router: "Router[Study]") -> None:
        """Give a bound before any search, where no route that leads can."""


def _search_first(router: "Router[Any]") -> None:
    opening(router.run, router.request)


@dataclass(frozen=True)
class Strategy(Generic[Study]):
    """A problem's parts and its routes, of which the last supports everything.

    The routes that lead come first. Then `hybrid` or `exact` may take routes and searches in any order, and the
    routes that are left follow in theirs.
    """

    parts: Parts[Study]
    routes: tuple[Route[Study, Any], ...]
    hybrid: Callable[["Router[Study]"], None] = _search_first
    exact: Callable[["Router[Study]"], None] = lambda router: None
    decompose: Step[Study] = from_opening


class Router(Generic[Study]):
    """The only way from a strategy to a bound."""

    def __init__(
        self, run: Run, request: Request[Study], strategy: Strategy[Study], judge: "ExtendedJudge | None" = None
    ) -> None:
        self.run, self.request, self.strategy, self.judge = run, request, strategy, judge
        self.features = features_of(request)
        self._routes = {type(route): route for route in strategy.routes}
        self._outcomes: dict[str, str] = {}
        self._shared: dict[object, Any] = {}
        self._ended: set[type] = set()
        check_route(request, strategy, self.features)

    @property
    def full_model(self) -> Callable[[Study], Formulation]:
        """With the extension, if side constraints cannot hold it."""
        if self.judge is None or self.request.extend is None:
            return self.request.parts.formulation
        return self.judge.another_formulation

    def shared(self, key: object, make: Callable[[], Engine]) -> Engine:
        """What several routes use, made for the first."""
        if key not in self._shared:
            self._shared[key] = make()
        return self._shared[key]

    def route(self, kind: type[Engine]) -> Engine:
        return next(route for route in self.strategy.routes if isinstance(route, kind))

    def admits(self, kind: type[Route[Study, Any]]) -> bool:
        return not self._obstacle(self._routes[kind])

    def _obstacle(self, route: Route[Study, Any]) -> str:
        request = self.request
        if request.method not in PROVING_METHODS:
            return f"the method '{name_of(request.method)}' seeks no bound"
        if lacking := self.features - route.supports:
            return f"it does not support {_listed(request, lacking)}"
        if request.route is not None:
            return "" if route.name == request.route else f"the option route asks for {request.route} alone"
        return route.misfit(request)

    def open(self, kind: type[Route[Study, Engine]], **thresholds: Any) -> Engine | None:
        """None if the route may not run, or has ended. With other `thresholds`, one that declined tries again.

        A route that leads runs even with no time left, so that there is always a bound.
        """
        route = replace(self._routes[kind], **thresholds)
        is_over = self.run.proved if route.leads else self.run.is_over
        if is_over or (kind in self._ended and not thresholds) or self._obstacle(route):
            return None
        self._ended.discard(kind)
        self._outcomes[route.name] = RAN
        try:
            return self.shared(kind, lambda: route.open(self))
        except DeclinedError as reason:
            self._outcomes[route.name] = "the solve ended while it was set up" if self.run.is_over else str(reason)
            self._ended.add(kind)
            return None

    def advance(self, kind: type[Route[Study, Any]], may_pause: bool = False, **thresholds: Any) -> None:
        if (engine := self.open(kind)) is not None and not self.run.is_over:
            replace(self._routes[kind], **thresholds).advance(engine, may_pause)
            self._ended |= set() if may_pause else {kind}

    def take_turns(self, kind: type[Route[Study, Any]], search: Step[Study], **thresholds: Any) -> None:
        """A route runs until it stalls, and then a search. They go on so while the search closes the gap as fast as
        the route must. Each turn has a new seed."""
        run, request = self.run, self.request
        for seed in count(request.seed):
            self.advance(kind, may_pause=True, **thresholds)
            if run.is_over:
                return
            gap, bound = run.objective - run.bound, run.bound
            search(run, replace(request, solver=replace(request.solver, seed=seed)))
            if has_stalled(gap, run.objective - bound):
                return

    def follow(self, steps: Callable[["Router[Study]"], None] | None = None) -> None:
        """Run the strategy from its beginning, by default with the steps of the request's method."""
        self._shared, self._ended = {}, set()
        is_hybrid, strategy = self.request.method == "hybrid", self.strategy
        for kind in (kind for kind in self._routes if kind.leads):
            self.advance(kind)
        if self.request.has_supply and self.request.route is None:
            strategy.routes[-1].first_bound(self)
        if self.request.route is None:
            (steps or (strategy.hybrid if is_hybrid else strategy.exact))(self)
        elif is_hybrid:
            _search_first(self)
        for kind in self._routes:
            self.advance(kind)

    def report(self) -> dict[str, str]:
        """For each route, `ran` or why it did not."""
        too_late = f"the solve {'was proved' if self.run.proved else 'ended'} before its turn"
        routes = self.strategy.routes
        return {route.name: self._outcomes.get(route.name) or self._obstacle(route) or too_late for route in routes}


def features_of(request: Request[Study]) -> Features:
    solver = request.solver
    asked = {Feature.OTHER_SOLVER: solver.family != "highs", Feature.SOLVER_OPTIONS: len(solver.options)}
    return request.parts.features(request.study) | used(asked) | _extension_features(request).keys()


def _extension_features(request: Request[Study]) -> dict[Feature, list[str]]:
    return {**({} if request.side is None else request.side.features(request.study)), **request.beyond}


def check_route(request: Request[Study], strategy: Strategy[Study], features: Features) -> None:
    """Refuse a route that is asked for by name and cannot run."""
    routes, name = {route.name: route for route in strategy.routes}, request.route
    if name is None:
        return
    if name not in routes:
        raise InputError(f"The {request.case.problem} problem has no route '{name}'. Choose from {', '.join(routes)}.")
    if request.method not in PROVING_METHODS:
        raise InputError(f"The method '{name_of(request.method)}' seeks no bound, so it takes no route.")
    if lacking := features - routes[name].supports:
        able = ", ".join(other for other, route in routes.items() if features <= route.supports)
        raise InputError(f"The route '{name}' does not support {_listed(request, lacking)}. Choose from {able}.")


def _listed(request: Request[Study], features: Iterable[Feature]) -> str:
    """Each of an extension's features is followed by the first few parts that bring it."""

    def named(parts: list[str]) -> str:
        more = f" and {len(parts) - _MOST_NAMED} more" * (len(parts) > _MOST_NAMED)
        return f" ({', '.join(parts[:_MOST_NAMED])}{more})" * bool(parts)

    parts = _extension_features(request)
    return "; ".join(each + named(list(dict.fromkeys(parts.get(each, ())))) for each in Feature if each in features)
