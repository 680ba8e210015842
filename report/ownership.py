"""Which files in a folder gridbound wrote, as the folder's result.json shows. No other is ever replaced or removed."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import pandas as pd

from ..data import InputError
from ..data.files import read_bytes
from ..data.saving import plan_bytes
from .page import POLICY

RESULT_FILES = ("plan.csv", "result.json", "report.html")
COMPARISON_FILES = (
    *("summary.csv", "summary.md", "summary.tex", "trials.csv", "result.json", "report.html"),
    *("convergence.svg", "convergence.pdf", "distribution.svg", "distribution.pdf"),
)
ALL_FILES = frozenset((*RESULT_FILES, *COMPARISON_FILES))
_MOST_RESULT_BYTES = 2_000_000_000


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def own_files(folder: Path) -> set[str]:
    document = _document(folder / "result.json")
    own = {"result.json"} if document else set()
    for name in ALL_FILES - {"result.json"}:
        try:
            if (folder / name).is_file() and _is_own(name, read_bytes(folder / name), document):
                own.add(name)
        except (InputError, LookupError, TypeError, ValueError, AttributeError):
            continue
    return own


def unreadable_file(folder: Path) -> Path | None:
    """While there is one, nobody can say whose the files are."""
    for path in filter(os.path.isfile, (folder / name for name in sorted(ALL_FILES))):
        try:
            with path.open("rb") as file:
                file.read(1)
        except OSError:
            return path
    return None


def is_unfinished(folder: Path) -> bool:
    return os.path.isfile(folder / "result.json") and _document(folder / "result.json").get("kind") == "unfinished"


def _document(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(read_bytes(path, _MOST_RESULT_BYTES)) if path.is_file() else {}
        # A copy of the package that pip did not install has no version of its own.
        return document if "kind" in document and {"gridbound", "highspy"} & set(document["versions"]) else {}
    except (InputError, LookupError, TypeError, ValueError, RecursionError):
        return {}


def _is_own(name: str, content: bytes, document: dict[str, Any]) -> bool:
    """A file that has been edited since is the user's. The first release kept no digests."""
    if "files" in document:
        return digest(content) in document["files"].get(name, ())
    if name == "report.html":
        return POLICY.encode() in content[:1000]
    if name != "plan.csv":
        return document.get("kind") == "compare"
    plan = document.get("search", document)["plan"]
    return content == plan_bytes(pd.DataFrame(plan, dtype=object))
