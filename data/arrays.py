"""Array types that every layer shares."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

# A plan as integers. Each problem's study says what the entries mean.
Decision: TypeAlias = NDArray[np.int64]

# Power supplied by bus, as two rows for each operating state: generation and injection in MW for transmission, and
# injected kW and kvar for a feeder. A state is the position of a lost corridor or of a load level, or else None.
Supply: TypeAlias = Mapping[int | None, Floats]
