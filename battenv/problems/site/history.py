"""A series by day and time of day, from which forecasts take only the days that are over."""

import numpy as np
import pandas as pd

from ...arrays import Floats, Integers

#: A forecast is the mean of this many of the latest weekdays, or of weekend days.
LIKE_DAYS = (10, 6)


class Calendar:
    """Each interval's day, counted from the first, and its place in the day."""

    def __init__(self, starts: pd.DatetimeIndex, step_minutes: float) -> None:
        seconds = starts.to_numpy("datetime64[s]").astype(np.int64)
        days, clock = np.divmod(seconds, 86400)
        self.slots_per_day = round(1440 / step_minutes)
        self.day: Integers = np.maximum.accumulate(days - days[0])
        self.slot: Integers = clock * self.slots_per_day // 86400
        #: By day: 1 on Saturday and Sunday.
        self.weekend: Integers = ((days[0] + np.arange(self.day[-1] + 1) + 3) % 7 >= 5).astype(
            np.int64
        )


class History:
    def __init__(self, calendar: Calendar, values: Floats) -> None:
        self._calendar = calendar
        shape = len(calendar.weekend), calendar.slots_per_day
        at = np.ravel_multi_index((calendar.day, calendar.slot), shape)
        sums, counts = (np.bincount(at, w, np.prod(shape)).reshape(shape) for w in (values, None))
        self._by_day = (
            pd.DataFrame(sums / np.where(counts, counts, np.nan)).ffill(axis=1).to_numpy()
        )
        self._is_whole = (counts > 0).mean(axis=1) > 0.9
        self._by_day = pd.DataFrame(self._by_day).bfill(axis=1).fillna(0.0).to_numpy()
        #: Days × (weekday, weekend) × slots: the mean profiles as known at each day's start.
        self.profiles: Floats = np.array(
            [
                [
                    self.like_days(day, kind, count).mean(axis=0)
                    for kind, count in enumerate(LIKE_DAYS)
                ]
                for day in range(shape[0])
            ]
        )

    def like_days(self, today: int, weekend: int, count: int) -> Floats:
        """The latest days of a kind before today; failing those, of any kind, or one of zeros."""
        first = max(today - 7 * count, 0)
        whole = first + np.flatnonzero(self._is_whole[first:today])
        alike = whole[self._calendar.weekend[whole] == weekend]
        chosen = (alike if len(alike) else whole)[-count:]
        days: Floats = self._by_day[chosen] if len(chosen) else np.zeros((1, self._by_day.shape[1]))
        return days

    def daily_tops(self, today: int, days: int) -> Floats:
        """The highest value of each of so many days before today."""
        tops: Floats = self._by_day[max(today - days, 0) : today].max(axis=1)
        return tops

    def forecast(self, now: Integers | int, later: Integers) -> Floats:
        """The usual value of intervals `later`, as known on the day of interval `now`."""
        calendar = self._calendar
        kind = calendar.weekend[calendar.day[later]]
        usual: Floats = self.profiles[calendar.day[now], kind, calendar.slot[later]]
        return usual
