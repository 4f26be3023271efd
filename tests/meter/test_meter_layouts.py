"""One known site, written in random layouts, always gets the same bill."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from meter_layouts import known_site, register, write_files

from battenv.meter import read_site
from battenv.tariff import bill, tariff_from

PEAK_PRICE, PRICE, EXPORT_PRICE, PER_KW = 0.4, 0.2, 0.05, 3.0
TARIFF = {
    "energy": [{"price": PRICE}, {"price": PEAK_PRICE, "hours": ["16:00-21:00"]}],
    "demand": [{"price": PER_KW}],
    "export": EXPORT_PRICE,
}
WORDS = [
    ("Import", "Export", "Solar"),
    ("Consumption", "Feed-in", None),
    ("Bezug", "Einspeisung", "Erzeugung"),
    ("Afname", "Injectie", "Opwek"),
    ("Delivered", "Received", "PV"),
]
LAYOUTS = st.fixed_dictionaries(
    {
        # An ordinary week, and those in which the clocks go forward and back.
        "start": st.sampled_from(["2023-05-13", "2023-03-25", "2023-10-27"]),
        "minutes": st.sampled_from([15, 30, 60]),
        "words": st.sampled_from(WORDS),
        "has_solar": st.booleans(),
        "tariffs": st.sampled_from([None, "zeros", "blanks"]),
        "unit": st.sampled_from(["kWh", "Wh", "kW", "register"]),
        "negative_export": st.booleans(),
        "stamps": st.sampled_from(["start", "end"]),
        "pattern": st.sampled_from(
            ["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%Y-%m-%dT%H:%M:%S%z"]
        ),
        "shape": st.sampled_from(["columns", "rows", "blocks", "files", "halves"]),
        "marks": st.sampled_from([(",", "."), (";", ","), ("\t", ".")]),
        "extras": st.sets(st.sampled_from(["identifier", "flag", "volts", "preamble", "total"])),
    }
)


def true_bill(site, minutes):
    is_peak = (site.index.hour >= 16) & (site.index.hour < 21)
    energy = site["taken"] @ np.where(is_peak, PEAK_PRICE, PRICE)
    peak_kw = (site["taken"] - site["sent"]).max() * 60 / minutes
    return energy - EXPORT_PRICE * site["sent"].sum() + PER_KW * peak_kw


def written_series(site, layout):
    """The columns as the layout writes them, by name, with their times and unit."""
    taken, sent, solar = layout["words"]
    is_register, step = layout["unit"] == "register", pd.Timedelta(minutes=layout["minutes"])
    sign = -1 if layout["negative_export"] and not is_register else 1
    kwh = {taken: site["taken"], sent: sign * site["sent"]}
    if layout["tariffs"]:
        is_day = (site.index.hour >= 7) & (site.index.hour < 22)
        idle = np.nan if layout["tariffs"] == "blanks" and not is_register else 0.0
        kwh = {
            f"{name} {mark}": values.where(runs, idle)
            for name, values in kwh.items()
            for mark, runs in (("T1", is_day), ("T2", ~is_day))
        }
    if solar and layout["has_solar"]:
        kwh[solar] = site["solar"]
    if is_register:
        columns = {name: register(values, 4000) for name, values in kwh.items()}
        return pd.DataFrame(columns, site.index.union(site.index + step)), "kWh"
    frame = pd.DataFrame(kwh) * {"kWh": 1, "Wh": 1000, "kW": 60 / layout["minutes"]}[layout["unit"]]
    if layout["stamps"] == "end":
        frame.index += step
    return frame, layout["unit"]


def as_text(frame, layout):
    separator, decimal = layout["marks"]
    extras, table = layout["extras"], frame.copy()
    table.insert(0, "Time", frame.index.strftime(layout["pattern"]))
    if "identifier" in extras:
        table["Point"] = "871687120000000001"
    if "flag" in extras:
        table["Checked"] = np.resize(["0", "false", "1"], len(table))
    if "volts" in extras:
        table["U [V]"] = np.resize([229.5, 231.25], len(table))
    text = table.to_csv(sep=separator, decimal=decimal, float_format="%.4f", index=False)
    if "preamble" in extras:
        text = f"Customer{separator}12\n\n{text}"
    if "total" in extras:
        text += f"{separator}123\n"
    return text


def files_of(site, layout):
    frame, unit = written_series(site, layout)
    if layout["shape"] == "rows":
        long = frame.melt(var_name="Type", value_name="Value", ignore_index=False).dropna()
        return as_text(long[["Value", "Type"]].assign(Unit=unit).sort_index(kind="stable"), layout)
    frame = frame.add_suffix(f" ({unit})")
    if layout["shape"] == "halves":
        return {"b.csv": as_text(frame[40:], layout), "a.csv": as_text(frame[:40], layout)}
    if layout["shape"] == "columns":
        return as_text(frame, layout)
    texts = {f"{at}.csv": as_text(frame[[name]], layout) for at, name in enumerate(frame)}
    return texts if layout["shape"] == "files" else "".join(texts.values())


@pytest.mark.filterwarnings("error::battenv.meter.MeterWarning")
@settings(max_examples=80)
@given(layout=LAYOUTS)
def test_every_layout_gives_the_same_bill(tmp_path_factory, layout):
    site = known_site(layout["start"], days=4, minutes=layout["minutes"], zone="Europe/Berlin")
    files = write_files(tmp_path_factory.mktemp("layout"), files_of(site, layout))
    found = bill(read_site(files), tariff_from(TARIFF))
    assert found.total == pytest.approx(true_bill(site, layout["minutes"]), abs=1e-6)
    assert found.months[0].export_kwh == pytest.approx(site["sent"].sum())
