"""Reading within limits, and writing that never leaves half a file."""

import os
import secrets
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


def refuse_existing(path: Path) -> None:
    """Raise unless `path` is new or an empty folder."""
    if os.path.lexists(path) and not (path.is_dir() and not any(path.iterdir())):
        raise InputError(Fault("this already exists; choose a new name, or remove it first", str(path)))
