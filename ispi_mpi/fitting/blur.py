"""Blurred residuals, which pull a peak of the model towards one of the data that it misses."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial.distance import cdist

from ..model.arrays import Reals
from .surrogate import Residuals
from .traces import Trace

# In units of each swept key's range.
_WIDTHS = (1 / 5, 1 / 15, 1 / 45)
_CENTRES = 200


def blurred(traces: Sequence[Trace], residuals: Residuals) -> Iterator[Residuals]:
    """From the widest blur to the narrowest."""
    ends = np.cumsum([len(trace) for trace in traces])[:-1]
    for width in _WIDTHS:
        matrices = [_averages(trace, width) for trace in traces]

        def averaged(x: Reals, matrices: list[Reals] = matrices) -> Reals:
            return np.concatenate(
                [m @ own for m, own in zip(matrices, np.split(residuals(x), ends))]
            )

        yield averaged


def _averages(trace: Trace, width: float) -> Reals:
    """A row of Gaussian weights around each of some points."""
    data = trace.data
    places = np.column_stack([data.column(key) / np.ptp(data.column(key)) for key in data.swept])
    distances = cdist(places[trace.thinned(_CENTRES).rows], places[trace.rows], "sqeuclidean")
    weights = np.exp(-distances / (2 * width**2))
    return weights / weights.sum(axis=1, keepdims=True) * np.sqrt(len(trace) / len(weights))
