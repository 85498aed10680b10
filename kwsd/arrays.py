"""Names for the array types, and the sample rate of all audio inside kwsd."""

import numpy as np
from numpy.typing import NDArray

RATE = 16000

Floats = NDArray[np.float32]
Ints = NDArray[np.int64]
