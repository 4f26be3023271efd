"""A known site, and ways to write it as utilities and loggers do."""

import numpy as np
import pandas as pd


def known_site(start="2023-05-12", days=3, minutes=30, zone=None):
    """kWh in each interval. Some intervals both import and export, as passing clouds make them."""
    first = pd.Timestamp(start)
    last = first + pd.Timedelta(days=days)
    starts = pd.date_range(first, last, freq=f"{minutes}min", tz=zone, inclusive="left")
    random = np.random.default_rng(0)
    hours = starts.hour + starts.minute / 60
    sun = np.clip(np.sin((hours - 6) / 12 * np.pi), 0, None)
    load = (random.uniform(0.5, 2.0, len(starts)) * minutes / 60).round(3)
    solar = (5 * sun * random.uniform(0.6, 1, len(starts)) * minutes / 60).to_numpy().round(3)
    both = np.where((solar > 0) & (np.abs(load - solar) < minutes / 120), 0.05, 0.0)
    flows = {
        "load": load,
        "solar": solar,
        "taken": ((load - solar).clip(0) + both).round(3),
        "sent": ((solar - load).clip(0) + both).round(3),
    }
    return pd.DataFrame(flows, index=starts)


def cell(value):
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.4f}"
    return str(value)


def table(header, *columns, separator=","):
    """CSV text. A column that is one string is repeated."""
    count = max(len(column) for column in columns if not isinstance(column, str))
    full = [[column] * count if isinstance(column, str) else column for column in columns]
    rows = (separator.join(map(cell, row)) for row in zip(*full, strict=True))
    return "\n".join([header, *rows]) + "\n"


def rows(*columns):
    """More rows for a table."""
    return table("", *columns).lstrip("\n")


def register(kwh, level):
    """The running total at each interval's start, and at the end of the last."""
    return level + np.append(0, np.cumsum(kwh))


def write_files(folder, contents):
    """Writes one text as meter.csv, or a dict of them by name, and gives the paths."""
    named = contents if isinstance(contents, dict) else {"meter.csv": contents}
    for name, content in named.items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return [folder / name for name in named]


def metered_kwh(site):
    """The import and the export that a bill is for."""
    frame, hours = site.frame, site.step_minutes / 60
    grid_kw = frame["load_kw"] - frame["solar_kw"] - frame.get("battery_kw", 0.0)
    return tuple(
        float((flow_kw.clip(lower=0) + frame.get("two_way_kw", 0.0)).sum() * hours)
        for flow_kw in (grid_kw, -grid_kw)
    )
