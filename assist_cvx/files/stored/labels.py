"""Dates, pandas indexes and other labels, each as a list of plainer values."""

import datetime as dt
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple
from uuid import UUID
from zoneinfo import ZoneInfo

import pandas as pd
from pandas.tseries.frequencies import to_offset


class Codec(NamedTuple):
    """How one type is taken apart, and built again from the parts."""

    kind: type
    parts: Callable[[Any], list[Any]]
    build: Callable[..., Any]


def _zone(moment: Any) -> str | float | None:
    """A time zone's name or, if it has none, its offset in seconds."""
    if (zone := moment.tzinfo) is None:
        return None
    named = getattr(zone, "key", None) or getattr(zone, "zone", None)
    return named or (zone.utcoffset(None) or dt.timedelta()).total_seconds()


def _localise(utc: Any, zone: str | float | None) -> Any:
    if zone is None:
        return utc
    aware = utc.tz_localize("UTC")
    if isinstance(zone, str):
        # ZoneInfo checks the name; pandas makes its own kind of zone from it, pytz's before 3.0.
        return aware.tz_convert(ZoneInfo(zone).key)
    return aware.tz_convert(dt.timezone(dt.timedelta(seconds=zone)))


def _frequency(index: Any) -> str | None:
    """An index's frequency, unless its name leaves something out, such as a list of holidays."""
    return index.freqstr if index.freq and to_offset(index.freqstr) == index.freq else None


def _dates(utc: Any, zone: str | float | None, frequency: str | None, name: Any) -> Any:
    return pd.DatetimeIndex(_localise(pd.DatetimeIndex(utc), zone), freq=frequency, name=name)


# The first whose type fits is used, so a subclass comes before its base.
CODECS = {
    "NA": Codec(type(pd.NA), lambda _: [], lambda: pd.NA),
    "NaT": Codec(type(pd.NaT), lambda _: [], lambda: pd.NaT),
    "timestamp": Codec(
        dt.datetime,
        lambda v: [pd.Timestamp(v).to_datetime64(), _zone(v)],
        lambda utc, zone: _localise(pd.Timestamp(utc), zone),
    ),
    "timedelta": Codec(dt.timedelta, lambda v: [pd.Timedelta(v).to_timedelta64()], pd.Timedelta),
    "date": Codec(dt.date, lambda v: [v.isoformat()], dt.date.fromisoformat),
    "time": Codec(dt.time, lambda v: [v.isoformat()], dt.time.fromisoformat),
    "period": Codec(
        pd.Period, lambda v: [v.ordinal, v.freqstr], lambda n, f: pd.Period(ordinal=n, freq=f)
    ),
    "interval": Codec(pd.Interval, lambda v: [v.left, v.right, v.closed], pd.Interval),
    "decimal": Codec(Decimal, lambda v: [str(v)], Decimal),
    "uuid": Codec(UUID, lambda v: [str(v)], UUID),
    "multi_index": Codec(
        pd.MultiIndex,
        lambda v: [v.get_level_values(k) for k in range(v.nlevels)],
        lambda *levels: pd.MultiIndex.from_arrays(levels),
    ),
    "range_index": Codec(
        pd.RangeIndex,
        lambda v: [range(v.start, v.stop, v.step), v.name],
        lambda span, name: pd.RangeIndex.from_range(span, name=name),
    ),
    "categorical_index": Codec(
        pd.CategoricalIndex,
        lambda v: [v.codes, v.categories, v.ordered, v.name],
        lambda *parts: pd.CategoricalIndex(pd.Categorical.from_codes(*parts[:3]), name=parts[3]),
    ),
    "datetime_index": Codec(
        pd.DatetimeIndex,
        lambda v: [(v.tz_convert(None) if v.tz else v).to_numpy(), _zone(v), _frequency(v), v.name],
        _dates,
    ),
    "timedelta_index": Codec(
        pd.TimedeltaIndex,
        lambda v: [v.to_numpy(), v.freqstr, v.name],
        lambda spans, frequency, name: pd.TimedeltaIndex(spans, freq=frequency, name=name),
    ),
    "index": Codec(
        pd.Index,
        lambda v: [v.tolist(), str(v.dtype), v.name],
        lambda labels, dtype, name: pd.Index(labels, dtype=dtype, name=name, tupleize_cols=False),
    ),
}
