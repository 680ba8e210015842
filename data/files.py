"""Reading within limits, and writing that never leaves half a file or replaces an input."""

import os
import secrets
from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias

from . import limits
from .errors import Fault, InputError

PathLike: TypeAlias = str | os.PathLike[str]


def read_bytes(path: Path, most_bytes: int = limits.FILE_BYTES) -> bytes:
    try:
        if path.is_dir():
            raise InputError(Fault("this is a folder; name a file", str(path)))
        with path.open("rb") as file:
            # A pipe reports no size, so the read is bounded as well.
            too_large = os.fstat(file.fileno()).st_size > most_bytes
            content = b"" if too_large else file.read(most_bytes + 1)
    except FileNotFoundError:
        raise InputError(Fault("there is no such file; check the path", str(path))) from None
    except OSError as error:
        raise InputError(Fault(f"cannot be read: {error.strerror}", str(path))) from None
    if too_large or len(content) > most_bytes:
        raise InputError(Fault(f"the file is over the limit of {most_bytes / 1e6:g} MB", str(path)))
    return content


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Write a file, and its folders if need be. A reader finds the old content or the new, never a part."""
    target = Path(path)
    draft = target.parent / f".{secrets.token_hex(8)}.tmp"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("xb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(Fault(f"cannot be written: {error.strerror}; choose another path", str(target))) from None


def refuse_overwrite(path: PathLike, inputs: Iterable[object]) -> None:
    """Raise if `path` is one of the inputs under any name. Inputs that are no paths, such as None, are passed over.

    A case folder stands for the case's own files in it, so results may still be written beside them.
    """
    target = Path(path)
    if not os.path.exists(target):
        return
    for source in inputs:
        if isinstance(source, str | os.PathLike) and any(target.samefile(file) for file in _files_of(Path(source))):
            raise InputError(Fault("this is an input and is never written over; choose another path", str(target)))


def refuse_existing(path: Path) -> None:
    """Raise unless `path` is new or an empty folder."""
    if os.path.lexists(path) and not (path.is_dir() and not any(path.iterdir())):
        raise InputError(Fault("this already exists; choose a new name, or remove it first", str(path)))


def _files_of(source: Path) -> list[Path]:
    from .problems.formats import FORMATS

    if not os.path.isdir(source):
        return [source] if os.path.exists(source) else []
    if not (source / "case.toml").exists():
        return [file for file in (source, source / "plan.csv") if file.exists()]
    names = {"case"} | {table.name for form in FORMATS.values() for table in form.tables}
    return [source, *(file for file in source.iterdir() if file.stem.lower() in names and file.exists())]
