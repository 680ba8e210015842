"""One trial of a comparison: how it runs, and how it is kept so that a study can resume."""

import hashlib
import inspect
import json
import pickle
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

from ...data import Case, InputError
from ...data.files import write_atomically
from ..run.request import Extension, Heuristic, name_of
from ..run.result import records
from ..solving import solve
from ..steps.first_run import compiled_elsewhere
from ..versions import versions
from .extended import extension_digest

_WARM_UP_S = 0.1
_warmed_up: set[tuple[str, object, bool]] = set()


@dataclass(frozen=True, eq=False)
class Trial:
    case: Case
    method: str | Heuristic
    seed: int
    time_limit: float
    gap: float
    solver: str
    options: Mapping[str, object]
    extend: Extension | None = None
    judge: str = "evaluator"


@dataclass(frozen=True)
class TrialRecord:
    """How a trial ended. `status` is a result's, or `failed` with an `error`, or `interrupted`."""

    status: str
    objective: float | None = None
    bound: float | None = None
    seconds: float | None = None
    error: str = ""
    improvements: list[list[float]] = field(default_factory=list)  # seconds and objective
    plan: dict[str, list[Any]] | None = None

    @classmethod
    def failure(cls, error: BaseException) -> "TrialRecord":
        return cls("failed", error=f"{type(error).__name__}: {error}".removesuffix(": "))


def run_trial(trial: Trial) -> TrialRecord:
    run = partial(
        solve,
        trial.case,
        trial.method,
        gap=trial.gap,
        seed=trial.seed,
        threads=1,
        solver=trial.solver,
        options=trial.options,
        extend=trial.extend,
        judge=trial.judge,
    )
    kind = (trial.case.problem, trial.method, trial.extend is not None)
    try:
        # Loading compiled code would otherwise count against whichever trial came first in this process.
        if isinstance(trial.method, str) and kind not in _warmed_up:
            with compiled_elsewhere(trial.case.problem, trial.method) as compilation:
                if compilation is not None:
                    compilation.wait()
            for _ in range(2):  # imports alone may use up the first run's time
                if run(time_limit=_WARM_UP_S).interrupted:
                    return TrialRecord("interrupted")
            _warmed_up.add(kind)
        result = run(time_limit=trial.time_limit)
    except (Exception, SystemExit) as error:
        return TrialRecord.failure(error)
    if result.interrupted:
        return TrialRecord("interrupted")
    improvements = result.history[["seconds", "objective"]].dropna().drop_duplicates("objective").to_numpy().tolist()
    rows = records(result.plan) or []
    plan = None if result.plan is None else {name: [row[name] for row in rows] for name in result.plan.columns}
    return TrialRecord(result.status, result.objective, result.bound, result.seconds, "", improvements, plan)


class TrialStore:
    """Finished trials, a file each, named by a hash of all that their outcome depends on."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._digests: dict[int, str] = {}
        if folder is not None:
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"{folder}: cannot be written: {error.strerror}; choose another path") from None

    def load(self, trial: Trial) -> TrialRecord | None:
        if (path := self._path(trial)) is not None:
            with suppress(OSError, ValueError, TypeError):  # a missing or damaged trial runs again
                return TrialRecord(**json.loads(path.read_bytes()))
        return None

    def save(self, trial: Trial, record: TrialRecord) -> None:
        if record.status not in ("failed", "interrupted") and (path := self._path(trial)) is not None:
            try:
                write_atomically(path, json.dumps(asdict(record), allow_nan=False))
            except InputError:
                warnings.warn(f"A trial cannot be stored in {path.parent}, so it would run again.", stacklevel=2)

    def _path(self, trial: Trial) -> Path | None:
        if self._folder is None:
            return None
        if id(trial.case) not in self._digests:
            self._digests[id(trial.case)] = trial.case.digest()
            if trial.extend is not None:  # a study has one extension, and what that adds depends on the case
                self._digests[id(trial.case)] += extension_digest(trial.extend, trial.case) + trial.judge
        if id(trial.method) not in self._digests:
            self._digests[id(trial.method)] = method_digest(trial.method)
        options = sorted((key, str(value)) for key, value in trial.options.items())
        limits = (trial.seed, float(trial.time_limit), float(trial.gap))
        identity = (self._digests[id(trial.case)], self._digests[id(trial.method)], limits, trial.solver, options)
        digest = hashlib.sha256(ascii((identity, _software_digest(trial.solver))).encode())
        return self._folder / f"{digest.hexdigest()[:32]}.json"


def method_digest(method: str | Heuristic) -> str:
    """A function is known by its pickle. An importable one pickles as a bare name, so its file counts as well."""
    if isinstance(method, str):
        return method
    import cloudpickle

    try:
        digest = hashlib.sha256(cloudpickle.dumps(method))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(f"The method '{name_of(method)}' cannot be sent to another process: {error}") from None
    function = inspect.unwrap(method.func if isinstance(method, partial) else method)
    module = inspect.getmodule(function if inspect.isroutine(function) else type(function))
    if module is not None and module.__name__ != "__main__":
        with suppress(OSError, TypeError):
            digest.update(Path(inspect.getfile(module)).read_bytes())
    if code := getattr(function, "__code__", None):  # the file may have been edited since it was imported
        digest.update(code.co_code + ascii([value for value in code.co_consts if not inspect.iscode(value)]).encode())
    return digest.hexdigest()


@cache
def _software_digest(solver: str) -> str:
    """The source counts too, since a checkout changes under one version number."""
    digest = hashlib.sha256(ascii(versions(solver)).encode())
    for package in ("data", "physics", "models", "heuristics", "hybrid"):
        for path in sorted((Path(__file__).parents[2] / package).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()
