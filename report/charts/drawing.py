"""What all figures share: colours, style, and the way to SVG. Nothing here touches pyplot or a user's settings."""

import io
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from typing import Any

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from ..wording import number, printable

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PINK, SKY, VERMILION = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"
SERIES = (BLUE, ORANGE, GREEN, PINK, SKY, VERMILION)
INK, GREY, PALE, RED = "#1f2933", "#8793a0", "#dde2e7", "#c0262d"
WIDTH_IN = 10.0
MOST_VECTORS = 4000  # beyond this many lines, a layer is embedded as an image

_STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "text.parse_math": False,  # an id may hold dollar signs
    "text.color": INK,
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": PALE,
    "legend.frameon": False,
    "svg.fonttype": "none",  # the browser sets the text, so it can be searched and may be in any script
    "svg.hashsalt": "gridbound",
}
_TAG = re.compile(r"<[^>]+>")
_REFERENCE = re.compile(r'( id="|url\(#|href="#)')
_FONT_LIST = re.compile(r"'DejaVu Sans'[^;\"]*sans-serif")


@contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


class Chart(Figure):
    """A figure with a caption."""

    def __init__(self, caption: str, height_in: float) -> None:
        super().__init__(figsize=(WIDTH_IN, height_in), layout="constrained")
        self.caption = caption

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with house_style():  # ticks are made while drawing, and take the style then
            super().savefig(*arguments, **options)

    def svg(self, id_prefix: str = "") -> str:
        """An <svg> element. Several on one page need different prefixes."""
        output = io.StringIO()
        self.savefig(output, format="svg", dpi=160, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
        text = output.getvalue()

        def tidy(tag: re.Match[str]) -> str:
            return _FONT_LIST.sub("'DejaVu Sans', sans-serif", _REFERENCE.sub(rf"\g<1>{id_prefix}", tag[0]))

        element = _TAG.sub(tidy, text[text.index("<svg") :])
        return element.replace("<svg", f'<svg role="img" aria-label="{escape(printable(self.caption))}"', 1)

    def _repr_svg_(self) -> str:
        return self.svg(f"chart{id(self)}")

    def add_key(self, handles: Sequence[Artist]) -> None:
        if handles:
            self.legend(handles=handles, loc="outside lower center", ncols=len(handles) if len(handles) <= 6 else 4)


def short(text: object, most: int = 18) -> str:
    """A user's id, cut to fit in a figure."""
    whole = printable(text)
    return whole if len(whole) <= most else f"{whole[: most // 2 - 1]}…{whole[-(most // 2) :]}"


def name_ticks(axes: Axes, ids: Iterable[str], most: int = 24, room: int = 60) -> None:
    """Ids under their positions: at most `most` of them, turned if they take more than `room` characters."""
    names = [short(name, 10) for name in ids]
    step = -(-len(names) // most)
    upright = sum(len(name) + 1 for name in names[::step]) <= room
    axes.set_xticks(range(0, len(names), step), names[::step], rotation=0 if upright else 90, size=8)


def value_axis(axes: Axes, title: str) -> None:
    axes.set_ylabel(short(title, 40))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: number(round(value, 12))))
    axes.grid(axis="y")
