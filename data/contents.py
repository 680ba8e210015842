"""What a case holds: settings and tables, as the user wrote them."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Contents:
    """Each table is also an attribute, as in `case.buses`, and is indexed by its text id."""

    name: str
    problem: str
    settings: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    currency: str = ""
    description: str = ""
    source: Path | None = None
    encoding: str = field(default="", kw_only=True)
    format: int = field(default=1, kw_only=True)
    validated_digest: str = field(default="", kw_only=True)

    def __getattr__(self, name: str) -> pd.DataFrame:
        tables = self.__dict__.get("tables", {})  # absent while unpickling
        if name not in tables:
            raise AttributeError(f"the case has no {name!r}; its tables are {', '.join(tables)}")
        return tables[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables]

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}: {len(frame)}" for name, frame in self.tables.items())
        return f"<Case {self.name!r}, {self.problem}; {sizes}>"

    def digest(self) -> str:
        """A SHA-256 of the content. The name, the place and the form of the files play no part."""
        digest = hashlib.sha256(ascii((self.problem, self.currency, sorted(self.settings.items()))).encode())
        digest.update(b"" if self.format == 1 else ascii(self.format).encode())
        for name, frame in sorted(self.tables.items()):
            digest.update(ascii((name, frame.index.name, frame.index.tolist())).encode())
            for title, column in sorted(frame.items(), key=lambda item: str(item[0])):
                digest.update(ascii(title).encode())
                if column.dtype == "float64":
                    digest.update(column.isna().to_numpy().tobytes())  # NaN has many bit patterns
                    digest.update(column.fillna(0).to_numpy().astype("<f8").tobytes())
                else:
                    digest.update(ascii(column.tolist()).encode())
        return digest.hexdigest()
