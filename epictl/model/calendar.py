"""Conversion between model time and dates."""

import datetime
from dataclasses import dataclass

import numpy as np

from epictl.model.numeric import Array
from epictl.model.summaries.common import Moment
from epictl.scenario.schema.spec import DAYS_PER_UNIT
from epictl.tolerances import WHOLE_DAYS


@dataclass(frozen=True)
class Calendar:
    """The start of a run in model time, the time's `unit`, and the date at the start if it is known."""

    start: float
    unit: str
    start_date: datetime.date | None

    def time(self, date: datetime.date) -> float:
        """The model time at which a date begins."""
        assert self.start_date is not None
        return self.start + (date - self.start_date).days / DAYS_PER_UNIT[self.unit]

    def dates(self, times: Array) -> list[str]:
        """The day in which each time falls."""
        assert self.start_date is not None
        days = np.floor((np.asarray(times) - self.start) * DAYS_PER_UNIT[self.unit] + WHOLE_DAYS).astype(
            "timedelta64[D]"
        )
        return (np.datetime64(self.start_date) + days).astype(str).tolist()

    def moment(self, time: float) -> Moment:
        """A time as summaries give it: with its date, where that is known."""
        if self.start_date is None:
            return Moment(time=float(time))
        return Moment(time=float(time), date=self.dates(np.array([time]))[0])

    def describe(self, time: float) -> str:
        """A time as messages give it, such as `t = 12 (2020-03-11)`."""
        date = self.moment(time).get("date")
        return f"t = {time:.6g}" + (f" ({date})" if date else "")
