"""Each problem's case and plan format, by the problem's name."""

from ..schema import Format
from . import capacitor, expansion, reconfiguration, transformer, transmission

FORMATS: dict[str, Format] = {
    module.FORMAT.problem: module.FORMAT
    for module in (transformer, transmission, reconfiguration, capacitor, expansion)
}
