"""Names for the array types, and the sample rate of all audio inside kwsd."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

RATE = 16000

Floats = NDArray[np.floating[Any]]  # float32 at run time; NumPy's annotations lose track of the width
Ints = NDArray[np.int64]
Seconds = NDArray[np.float64]  # a stream of months needs the precision
