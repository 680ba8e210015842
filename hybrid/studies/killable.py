"""Worker processes that can be ended on a machine with neither psutil nor pgrep.

loky then falls back on `kill`, which its own processes lack, and waits for them for ever.
"""

import os
import signal
import warnings
from contextlib import suppress

from loky.backend.context import LokyContext
from loky.backend.process import LokyProcess

warnings.filterwarnings("ignore", "Failed to kill subprocesses on this platform", module="loky")


class KillableProcess(LokyProcess):
    def kill(self) -> None:
        with suppress(OSError):  # it has ended already
            os.kill(self.pid, getattr(signal, "SIGKILL", signal.SIGTERM))


class KillableContext(LokyContext):
    Process = KillableProcess
