"""Each problem's case and plan format, by the problem's name."""

from .capacitor import format as capacitor
from .expansion import format as expansion
from .format import Format
from .reconfiguration import format as reconfiguration
from .transformer import format as transformer
from .transmission import format as transmission

FORMATS: dict[str, Format] = {
    module.FORMAT.problem: module.FORMAT
    for module in (transformer, transmission, reconfiguration, capacitor, expansion)
}
