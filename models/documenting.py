"""Each component's `doc` is its entry in the docstring of the function that builds it.

An entry is a line `name: equation`, which may go on in lines that are indented further. A variable, expression or
block names its indices, as in `build[c, k]: meaning`, and its doc keeps that head. The entry `model:` is the model's
own. Other lines are for the reader of the source alone. `report/latex.py` says which signs an equation may use.
"""

import inspect
import re
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar, cast

from pyomo.core.base.block import BlockData

_ENTRY = re.compile(r"^(\w+)(\[[^]]*\])?: (.+(?:\n +.+)*)", re.MULTILINE)
_Builder = TypeVar("_Builder", bound=Callable[..., Any])
_written: set[str] = set()


def documented(builder: _Builder) -> _Builder:
    """After each call, `document` the first argument: a block, or else its `block` or its `model`."""

    @wraps(builder)
    def build(owner: Any, *arguments: Any, **options: Any) -> Any:
        built = builder(owner, *arguments, **options)
        block = owner if isinstance(owner, BlockData) else owner.block if hasattr(owner, "block") else owner.model
        document(block, builder)
        return built

    return cast(_Builder, build)


def document(block: Any, *sources: Any) -> None:
    """Give the block's components their entries in these functions' docstrings. Entries of one name are summed."""
    for name, doc in _entries(*sources).items():
        if (component := block if name == "model" else block.component(name)) is not None:
            component.doc = doc


def is_entry(doc: object) -> bool:
    """Whether a doc is one of ours, and so may be read as mathematics."""
    return isinstance(doc, str) and doc in _written


@cache
def _entries(*sources: Any) -> dict[str, str]:
    entries: dict[str, str] = {}
    for source in sources:
        for name, indices, text in _ENTRY.findall(inspect.cleandoc(source.__doc__ or "")):  # python -OO keeps none
            doc = (f"{name}{indices}: " if indices else "") + " ".join(text.split())
            entries[name] = f"{entries[name]} + {doc}" if name in entries else doc
    _written.update(entries.values())
    return entries
