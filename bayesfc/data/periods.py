"""The calendar of a panel: how long a period is, and which comes next."""

from typing import Any

import numpy as np
import pandas as pd

# The usual gap between rows, in days, of each frequency that has a name.
_GAPS = {"day": (0.9, 4.0), "week": (5.0, 9.0), "month": (26.0, 35.0)}
# Data with more than this share of its rows on a weekday trades on that weekday.
_TRADED_SHARE = 0.05


def frequency(index: pd.Index) -> str:
    """The length of a period: "day", "week", "month", or "period" for any other."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return "period"
    gap = np.median(gaps_in_days(index))
    return next((name for name, (low, high) in _GAPS.items() if low <= gap <= high), "period")


def gaps_in_days(index: pd.Index) -> np.ndarray:
    """The time from each row to the next."""
    return np.diff(index.to_numpy()) / np.timedelta64(1, "D")


def next_date(index: pd.Index) -> Any:
    """The period after the last. Weekends are skipped as in the data; holidays are not known."""
    last = index[-1]
    if not isinstance(index, pd.DatetimeIndex):
        return last + 1
    period = frequency(index)
    if period == "month":
        return _next_month(index)
    if period == "week":
        return last + pd.Timedelta(days=7)
    if period == "period" and len(index) > 1:
        return last + pd.Timedelta(days=float(np.median(gaps_in_days(index)))).round("s")
    recent = index[-250:]
    traded = np.bincount(recent.day_of_week, minlength=7) > _TRADED_SHARE * len(recent)
    if len(recent) < 15:
        traded[:5] = True
    ahead = next(days for days in range(1, 8) if traded[(last.day_of_week + days) % 7])
    return last + pd.Timedelta(days=ahead)


def _next_month(index: pd.DatetimeIndex) -> pd.Timestamp:
    recent, following = index[-24:], index[-1] + pd.DateOffset(months=1)
    if recent.is_month_end.all():
        return following + pd.offsets.MonthEnd(0)
    if (recent.days_in_month - recent.day <= 4).all():
        return following.replace(day=1) + pd.offsets.BMonthEnd(0)
    return following


def date_text(date: Any) -> str:
    """A row's label as it is shown in messages: an ISO date, or the period's number."""
    if isinstance(date, pd.Timestamp):
        return date.date().isoformat() if date == date.normalize() else date.isoformat()
    return str(date)
