"""Random changes to a timetable: small ones for annealing, large ones to leave a local optimum."""

from random import Random

from epaowf.arrays import Bools
from epaowf.search.timetable import Timetable, paint, spells
from epaowf.units import HOUR


class Changes:
    def __init__(self, timetable: Timetable, random: Random) -> None:
        self._timetable, self._random = timetable, random
        self._hour = max(1.0, HOUR / timetable.grid)  # in slots

    def nudge(self, on: Bools) -> Bools:
        """Mostly a switch or two moved by a little."""
        random, on = self._random, on.copy()
        link, draw = random.randrange(len(on)), random.random()
        distance = random.choice((-1, 1)) * round((1.5 * self._hour) ** (random.random() ** 1.5))
        other = random.randrange(len(on))
        if draw < 0.3:
            self._grow(on[link], distance)
        elif draw < 0.72:
            self._grow(on[link], distance)
            self._grow(on[other], -distance if draw < 0.55 else round(-distance * random.lognormvariate(0, 0.8)))
        elif draw < 0.87:
            self._slide(on[link], distance)
        else:
            return self.kick(on)
        self._timetable.tidy_link(on, link)
        self._timetable.tidy_link(on, other)
        return on

    def kick(self, on: Bools) -> Bools:
        """A run or a rest dropped, made, moved far, or handed to another link."""
        random, on = self._random, on.copy()
        link, draw = random.randrange(len(on)), random.random()
        row, (first, length) = on[link], self._spell(on[link])
        other = (link + random.choice((-1, 1)) if random.random() < 0.7 else random.randrange(len(on))) % len(on)
        value = row[first]
        if draw < 0.15:
            paint(row, first, length, not value)
        elif draw < 0.4:
            self._insert(row, round((3 * self._hour) ** random.random() ** 0.5), random.random() < 0.5)
        elif draw < 0.65:
            length = min(length, round(4 * self._hour * random.random()) + 1) if random.random() < 0.5 else length
            paint(row, first, length, not value)
            self._insert(row, length, value)
        elif draw < 0.8:
            self._slide(row, round(random.gauss(0, 2 * self._hour)))
        else:
            slots = [slot % len(row) for slot in range(first, first + length)]
            row[slots], on[other, slots] = on[other, slots], row[slots]
        self._timetable.tidy_link(on, link)
        self._timetable.tidy_link(on, other)
        return on

    def _spell(self, row: Bools) -> tuple[int, int]:
        firsts, lengths = spells(row)
        if not len(firsts):
            return self._random.randrange(len(row)), round(self._hour)
        i = self._random.randrange(len(firsts))
        return int(firsts[i]), int(lengths[i])

    def _grow(self, row: Bools, slots: int) -> None:
        """Move one switch so that the link runs `slots` longer, or shorter."""
        first, _ = self._spell(row)
        paint(row, first - abs(slots) * (row[first] == (slots > 0)), abs(slots), slots > 0)

    def _slide(self, row: Bools, slots: int) -> None:
        first, length = self._spell(row)
        value = row[first]
        paint(row, first, length, not value)
        paint(row, first + slots, length, value)

    def _insert(self, row: Bools, length: int, value: bool) -> None:
        """Somewhere that it makes a difference; often on the hour, where prices and demands change."""
        places = (row != value).nonzero()[0]
        if len(places):
            place = int(self._random.choice(places))
            if self._random.random() < 0.5:
                place = round(place // self._hour * self._hour) - self._random.choice((0, length))
            paint(row, place, length, value)
