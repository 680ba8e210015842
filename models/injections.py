"""A warning for supply that is added by hand to a model that has been built, whose bounds do not allow for it."""

import warnings
from typing import Any

import pyomo.environ as pyo

from ..data import InputWarning
from .formulation import Model

_INJECTIONS = ("injection_mw", "injection_kw", "injection_kvar")


class WatchedModel(pyo.ConcreteModel):
    """It looks at its injections whenever it is asked for its objective, as it is by every solver and writer."""

    def component_data_objects(self, ctype: Any = None, *args: Any, **kwargs: Any) -> Any:
        if ctype is pyo.Objective:
            self._warn_of_changes()
        return super().component_data_objects(ctype, *args, **kwargs)

    def _warn_of_changes(self) -> None:
        for member, built in self._built_injections:
            if member.expr is not built and str(member.expr) != str(built):
                self._built_injections: list[tuple[Any, Any]] = []
                return warnings.warn(
                    f"'{member.parent_component().name}' was changed after the model was built. Its bounds on flows, "
                    "angles and voltages were derived without that supply, so its optimum may be wrong. Make the "
                    "change in a function, and use build_model(case, extend=function).",
                    InputWarning,
                    stacklevel=3,
                )


def watch_injections(model: Model) -> None:
    families = [block.component(name) for block in model.block_data_objects() for name in _INJECTIONS]
    model._built_injections = [
        (each, each.expr) for family in families if family is not None for each in family.values()
    ]
    model.__class__ = WatchedModel
