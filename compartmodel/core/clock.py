"""A model's unit of time and the date of t = 0."""

import datetime
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

DAYS_PER_UNIT = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
SECONDS_PER_DAY = 86400
MOST_SECONDS = 2.0**62  # a time further off has no date


@dataclass(frozen=True)
class Clock:
    unit: str = "day"
    start: datetime.date | None = None

    @property
    def days(self) -> float:
        """The length of the unit in days."""
        return DAYS_PER_UNIT[self.unit]

    def dates(self, times: ArrayLike, origin: ArrayLike | None = None) -> NDArray[np.datetime64]:
        """The timestamps of model times, to the second, counted from `origin` or else from the start."""
        seconds = np.rint(np.asarray(times, dtype=float) * self.days * SECONDS_PER_DAY)
        seconds = np.where(np.abs(seconds) < MOST_SECONDS, seconds, np.nan)
        zero = np.asarray(self.start if origin is None else origin, dtype="datetime64[s]")
        return np.asarray(zero + seconds.astype("timedelta64[s]"))
