"""A place for caches, for a user who can write neither to the installation nor to a home."""

import os
import stat
from contextlib import suppress
from pathlib import Path

_OTHERS_WRITE = stat.S_IWGRP | stat.S_IWOTH


def private_folder() -> Path | None:
    """In the temporary folder, if nobody else can fill it or swap it: what numba finds in a cache, it runs."""
    with suppress(OSError, AttributeError):  # Windows has no `geteuid`
        user = os.geteuid()
        folder = Path(os.environ.get("TMPDIR") or "/tmp").resolve() / f"gridbound-{user}"
        if any(_lets_others_rename(parent.stat(), user) for parent in folder.parents):
            return None
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        is_private = stat.S_ISDIR(found.st_mode) and found.st_uid == user and not found.st_mode & _OTHERS_WRITE
        if is_private and os.access(folder, os.W_OK):
            return folder
    return None


def _lets_others_rename(parent: os.stat_result, user: int) -> bool:
    return parent.st_uid not in (0, user) or bool(parent.st_mode & _OTHERS_WRITE and not parent.st_mode & stat.S_ISVTX)
