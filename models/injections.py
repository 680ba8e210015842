"""A warning for supply that is added by hand to a model that has been built, whose bounds do not allow for it."""

import warnings
from contextlib import suppress
from typing import Any

from pyomo.core.base.expression import ExpressionData

from ..data import InputWarning
from .formulation import Model

_INJECTIONS = ("injection_mw", "injection_kw", "injection_kvar")


class WatchedInjection(ExpressionData):
    __slots__ = ()

    def set_value(self, expr: Any) -> None:
        warnings.warn(
            f"'{self.parent_component().name}' is changed after the model was built. Its bounds on flows, angles and "
            "voltages were derived without that supply, so its optimum may be wrong. Make the change in a function, "
            "and use build_model(case, extend=function).",
            InputWarning,
            stacklevel=3,
        )
        super().set_value(expr)


def watch_injections(model: Model) -> None:
    for block in model.block_data_objects():
        for family in (block.component(name) for name in _INJECTIONS):
            for member in () if family is None else family.values():
                with suppress(TypeError):  # under a Pyomo with other classes, there is only no warning
                    member.__class__ = WatchedInjection
