"""Corridors and branches, by their ids or by their two buses."""

import re
from collections import defaultdict
from collections.abc import Sequence

from ..arrays import Flags, Ints
from ..errors import quoted
from ..sheets.names import did_you_mean
from .phrase import UnclearError, fields_of

_PREFIX = re.compile(r"(?i)(?:switch|branch|line|tie|route|corridor|sw|br|[snlbtex#])[ _.]?(?=[\d(])")


class Links:
    """An id as the case has it always wins. Of parallel links, the only one that `can_change` is meant."""

    def __init__(
        self, kind: str, ids: Sequence[str], buses: Sequence[str], from_bus: Ints, to_bus: Ints, can_change: Flags
    ) -> None:
        self.kind, self.ids, self._can_change = kind, ids, can_change
        self.ends = [(buses[one], buses[other]) for one, other in zip(from_bus.tolist(), to_bus.tolist(), strict=True)]
        self._exact = {name: link for link, name in enumerate(ids)}
        self._loose: dict[str, list[int]] = defaultdict(list)
        self._between: dict[frozenset[str], list[int]] = defaultdict(list)
        for link, name in enumerate(ids):
            self._loose[_loosely(name)].append(link)
            self._between[frozenset(self.ends[link])].append(link)
        self.named_by_buses = False

    def __contains__(self, name: str) -> bool:
        return name in self._exact

    def joins(self, one: str, other: str) -> bool:
        return frozenset((one, other)) in self._between

    def knows(self, name: str) -> bool:
        return name in self or bool(self._loose.get(_loosely(name)) or self._pairs(name))

    def find(self, name: str) -> int:
        if name in self:
            return self._exact[name]
        by_id, pairs = self._loose.get(_loosely(name), []), self._pairs(name)
        readings = {*by_id, *(self.between(*pair) for pair in pairs)}
        if len(readings) > 1:
            choices = " or ".join(self.described(link) for link in sorted(readings)[:5])
            raise UnclearError(
                f"{quoted(name)} may mean {choices}; write the id as the case has it, or two buses as 1-2"
            )
        if not readings:
            hint = did_you_mean(name, self._exact)
            raise UnclearError(f"{quoted(name)} is neither a {self.kind} of the case nor the two buses of one{hint}")
        return readings.pop()

    def between(self, one: str, other: str) -> int:
        links = self._between.get(frozenset((one, other)), [])
        links = [link for link in links if self._can_change[link]] or links
        if not links:
            raise UnclearError(f"no {self.kind} joins buses {quoted(one)} and {quoted(other)}; correct them")
        if len(links) > 1:
            ids = ", ".join(quoted(self.ids[link]) for link in links)
            raise UnclearError(f"{ids} all join buses {quoted(one)} and {quoted(other)}; give the id of one")
        self.named_by_buses = True
        return links[0]

    def _pairs(self, name: str) -> list[tuple[str, str]]:
        """Two buses with a sign between them, or, as in n26, with none."""
        pairs = []
        for text in {name, _without_prefix(name)}:
            pairs += [tuple(parts)] if (parts := fields_of(text)) and len(parts) == 2 else []
            pairs += [(text[: sign.start()], text[sign.end() :]) for sign in re.finditer(r" to |[-_/,]", text[:500])]
        if re.fullmatch(r"n_?\d{2,12}", name):
            digits = name.lstrip("n_")
            pairs += [(digits[:cut], digits[cut:]) for cut in range(1, len(digits))]
        return [(one, other) for one, other in pairs if self.joins(one, other)]

    def described(self, link: int) -> str:
        return f"{self.kind} {self.ids[link]} ({'-'.join(self.ends[link])})"


def _without_prefix(name: str) -> str:
    return name[prefix.end() :] if (prefix := _PREFIX.match(name)) else name


def _loosely(name: str) -> str:
    return _without_prefix(name).casefold()
