"""Earlier results are replaced wholly or not at all. If another program holds one of their files, as Excel does on
Windows, they stay as they were and the new ones go to a folder among them."""

import filecmp
import os
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from ..data import InputError
from .ownership import ALL_FILES, is_unfinished, own_files, unreadable_file

# Takes a folder and the files of earlier results in it, and returns the files that it wrote.
Writer = Callable[[Path, set[str]], list[Path]]


def replace_results(folder: Path, own: set[str], write: Writer) -> list[Path]:
    spare = _spare_folder(folder)
    if (held := unreadable_file(folder)) is not None:
        reason = f"{held}: cannot be read"
    elif not own:
        return write(folder, own)
    else:
        try:
            with _undone_on_failure(folder, own):
                written = write(folder, own)
        except (InputError, OSError) as error:
            reason = str(error).removesuffix("; choose another path")
        else:
            with suppress(OSError):  # a plan that was saved there meanwhile is now outdated
                remove(spare, sorted(own_files(spare)))
                spare.rmdir()
            return written
    written = write(spare, own_files(spare))
    warnings.warn(f"{reason}. The earlier results are kept, and the new ones are in {spare}", stacklevel=3)
    return written


def remove(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        (folder / name).unlink(missing_ok=True)


def _spare_folder(folder: Path) -> Path:
    """A new one, or the one in which a solve has been saving its plans, unless that is held too."""

    def is_free(spare: Path) -> bool:
        if not os.path.lexists(spare):
            return True
        if not is_unfinished(spare) or own_files(spare) != {name for name in ALL_FILES if (spare / name).exists()}:
            return False
        with suppress(OSError):
            for name in own_files(spare):
                (spare / name).replace(spare / name)  # which fails only if the file is held
            return True
        return False

    return next(filter(is_free, (folder / f"new-{number}" for number in count(1))))


@contextmanager
def _undone_on_failure(folder: Path, own: set[str]) -> Iterator[None]:
    """The copies are put back by renaming, which a full disk allows. If even that fails, they are left in place."""
    absent = [name for name in ALL_FILES if not os.path.lexists(folder / name)]
    copies, is_at_risk = Path(tempfile.mkdtemp(prefix=".earlier-", dir=folder)), False
    try:
        for name in own:
            shutil.copy2(folder / name, copies / name)
        try:
            yield
        except (InputError, OSError):
            is_at_risk = True
            remove(folder, [name for name in absent if (folder / name).exists()])
            for name in own:
                if not ((folder / name).exists() and filecmp.cmp(copies / name, folder / name)):
                    (copies / name).replace(folder / name)
            is_at_risk = False
            raise
    finally:
        if not is_at_risk:
            shutil.rmtree(copies, ignore_errors=True)
