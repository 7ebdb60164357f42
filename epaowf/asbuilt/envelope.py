"""Straight lines that enclose a curve of any shape."""

from collections.abc import Callable, Iterator

import numpy as np

from epaowf.arrays import Floats

_SAMPLES = 513
_HALVINGS = 3
_CLOSE = 5e-4  # of the curve's size


def lines_below(curve: Callable[[Floats], Floats], low: float, high: float) -> Iterator[tuple[float, float]]:
    """Slopes and offsets of lines under `curve` from `low` to `high`, which together follow its convex hull."""
    if high - low < 1e-9:
        yield 0.0, float(curve(np.array(high)))
        return
    x = np.linspace(low, high, _SAMPLES)
    y = curve(x)
    between_samples = np.abs(np.diff(y, 2)).max()

    def support(left: int, right: int, halvings: int) -> Iterator[tuple[float, float]]:
        slope = (y[right] - y[left]) / (x[right] - x[left])
        offsets = y - slope * x
        touch = int(offsets.argmin())
        yield float(slope), float(offsets[touch] - between_samples)
        if halvings and left < touch < right and offsets[left] - offsets[touch] > _CLOSE * np.abs(y).max():
            yield from support(left, touch, halvings - 1)
            yield from support(touch, right, halvings - 1)

    yield from support(0, _SAMPLES - 1, _HALVINGS)
