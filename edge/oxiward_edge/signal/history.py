"""The last few values of something, in memory that is allocated once."""


class History:
    """Holds `size` values, of which the newest `sortable` can be put in order."""

    def __init__(self, size: int, sortable: int = 0) -> None:
        self.values = [0] * size  # newest first; only the first `count` mean anything
        self.count = 0
        self._scratch = [0] * sortable

    def add(self, value: int) -> None:
        values = self.values
        values.pop()
        values.insert(0, value)
        if self.count < len(values):
            self.count += 1

    def at_least(self, floor: int) -> int:
        """How many values reach `floor`, in a history that never falls, such as one of times."""
        values, count = self.values, 0
        if self.count and values[self.count - 1] >= floor:
            return self.count
        while count < self.count and values[count] >= floor:
            count += 1
        return count

    def middle(self, newest: int, trim: int) -> int:
        """The mean of the `newest` values without the `trim` lowest and the `trim` highest."""
        ordered = self._ordered(newest)
        total = 0
        for index in range(trim, newest - trim):
            total += ordered[index]
        return total // (newest - 2 * trim)

    def median(self, newest: int) -> int:
        """Of up to `newest` values; the lower of two in the middle, and 0 if there are none."""
        newest = min(newest, self.count)
        return self._ordered(newest)[(newest - 1) >> 1] if newest else 0

    def _ordered(self, newest: int) -> "list[int]":
        values, ordered = self.values, self._scratch
        for index in range(newest):
            value = values[index]
            while index and ordered[index - 1] > value:
                ordered[index] = ordered[index - 1]
                index -= 1
            ordered[index] = value
        return ordered
