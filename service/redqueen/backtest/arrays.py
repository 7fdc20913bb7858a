"""Array types, and the few array idioms that several modules share."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


def running(values: Floats) -> Floats:
    """Sums of the first 0, 1, ... n rows."""
    sums = np.zeros_like(values, shape=(len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=sums[1:])
    return sums


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """The ranges from each start, of each length, joined."""
    joined: Ints = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    return joined + np.arange(len(joined))
