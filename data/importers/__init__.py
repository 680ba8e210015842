"""Cases from MATPOWER and pandapower networks, and plans back to pandapower."""

from .importing import Imported, import_case
from .pandapower.plans import apply_plan

__all__ = ["Imported", "apply_plan", "import_case"]
