"""matplotlib needs a folder that it can write to. Without one it complains on every run, or will not load."""

import atexit
import os
import shutil
import sys
import tempfile
from pathlib import Path

from ..data.private_folder import private_folder


def house_matplotlib(last_resort: Path) -> None:
    """If it has no home, give it the private folder, or else one in `last_resort` until this process ends."""
    is_settled = "matplotlib" in sys.modules or os.environ.get("MPLCONFIGDIR")
    homes = [os.environ.get(name) or os.path.expanduser("~") for name in ("XDG_CONFIG_HOME", "XDG_CACHE_HOME")]
    if is_settled or all(os.path.isdir(home) and os.access(home, os.W_OK) for home in homes):
        return
    if (private := private_folder()) is not None:
        os.environ["MPLCONFIGDIR"] = str(private / "matplotlib")
        return
    last_resort.mkdir(parents=True, exist_ok=True)
    os.environ["MPLCONFIGDIR"] = tempfile.mkdtemp(prefix=".matplotlib-", dir=last_resort.absolute())
    atexit.register(shutil.rmtree, os.environ["MPLCONFIGDIR"], ignore_errors=True)
