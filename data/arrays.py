"""Array types that every layer shares."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Phasors: TypeAlias = NDArray[np.complex128]

# A plan as integers. Each problem's study says what the entries mean.
Decision: TypeAlias = NDArray[np.int64]
