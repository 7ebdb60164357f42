"""A function of the tank levels, known at scattered points."""

import numpy as np

from epaowf.arrays import Floats, Ints


class CostToGo:
    """The plane fitted round the nearest known point."""

    def __init__(self, places: Floats, values: Floats) -> None:
        self._places, self._values = places, values
        near = self._squares(places).argsort(axis=1)[:, : 3 * places.shape[1] + 1]
        offsets, rises = places[near] - places[:, None], values[near] - values[:, None]
        self._slopes = (np.linalg.pinv(offsets, rcond=0.1) @ rises[..., None])[..., 0]

    def __call__(self, places: Floats) -> Floats:
        nearest = self._squares(places).argmin(axis=1)
        return self._values[nearest] + ((places - self._places[nearest]) * self._slopes[nearest]).sum(axis=1)

    def _squares(self, places: Floats) -> Floats:
        return (places**2).sum(axis=1)[:, None] - 2 * places @ self._places.T + (self._places**2).sum(axis=1)


def cells(places: Floats, across: float) -> Ints:
    """A key for each row's cell, in a grid with `across` cells along its longest side."""
    offsets = places - places.min(axis=0)
    index = (offsets * (across / (offsets.max(initial=0) + 1e-12))).astype(np.int64)
    return index @ np.random.default_rng(0).integers(2**62, size=index.shape[1])


def spread(places: Floats, count: int) -> Ints:
    """Up to `count` rows, each as far as can be from those before it."""
    chosen, distance = [], np.full(len(places), np.inf)
    while len(chosen) < count and distance.max() > 1e-9:
        chosen.append(row := distance.argmax())
        distance = np.minimum(distance, ((places - places[row]) ** 2).sum(axis=1))
    return np.array(chosen)
