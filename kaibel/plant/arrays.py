"""The type of the numerical arrays, for modules that need NumPy but not the stage model."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
