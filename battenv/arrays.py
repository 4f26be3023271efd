"""Names for the array types that cross module boundaries."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
#: Where half the memory and twice the speed count for more than the last digits.
Singles = NDArray[np.float32]
Observations = NDArray[np.float32]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Keys = NDArray[np.uint64]
