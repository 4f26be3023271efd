"""Generated tariffs and loads, billed by PySAM too. docs/tariffs.md lists the differences."""

import numpy as np
import pandas as pd
import pytest
from pysam_bills import HOURS, battenv_bills, pysam_bills

from battenv.tariff import read_tariff

CENT = 0.005
MONTH = HOURS.month.to_numpy()
NO_SOLAR, ONE_KW = np.zeros(len(HOURS)), np.ones(len(HOURS))
RULES = ["Net Metering", "Net Billing Instantaneous", "Net Billing Hourly", "Buy All Sell All"]
#: The converter leaves out a month's own peak, which SAM's help says to count in this way.
OWN_PEAK_COUNTS = 1


def schedules(kind, weekday, weekend=None):
    """From a day's 24 periods, or from those of each month."""
    days = {"weekday": weekday, "weekend": weekday if weekend is None else weekend}
    return {f"{kind}{k}schedule": np.broadcast_to(v, (12, 24)).tolist() for k, v in days.items()}


def peak_hours(first, end):
    return [int(first <= hour < end) for hour in range(24)]


def one_period(tiers=({"rate": 0.1},), **fields):
    return {"energyratestructure": [list(tiers)], **schedules("energy", 0), **fields}


def flat_demand(rate):
    return {"flatdemandstructure": [[{"rate": rate}]], "flatdemandmonths": [0] * 12}


def year(random, solar_share):
    """A load with seasonal peaks, and solar that makes this share of its energy."""
    hours = HOURS.hour.to_numpy()
    season = random.uniform(0.4, 1.6, 12)[MONTH - 1]
    load_kw = season * (20 + 30 * (abs(hours - 14) < 6)) * random.lognormal(0, 0.2, len(HOURS))
    sun = np.sin((hours - 6) / 12 * np.pi).clip(0) * random.uniform(0.2, 1, 365).repeat(24)
    sun *= 1 - 0.6 * np.cos(MONTH / 6 * np.pi)
    return load_kw, sun * solar_share * load_kw.sum() / sun.sum()


def ladder(random, limits, low, high):
    """Tiers with these pairs of a limit and a unit, and an open one after them."""
    tiers = [{"max": limit, "unit": unit} for limit, unit in limits]
    tiers.append({"unit": limits[0][1]} if limits else {})
    prices = random.uniform(low, high, len(tiers))
    return [tier | {"rate": p, "adj": p / 9} for tier, p in zip(tiers, prices, strict=True)]


LIMITS = {
    "no tiers": [],
    "kWh": [(3000, "kWh"), (15_000, "kWh")],
    "kWh daily": [(200, "kWh daily")],
    "kWh/kW": [(80, "kWh/kW"), (200, "kWh/kW")],
    "kWh/kW daily": [(5, "kWh/kW daily")],
    "nested": [(90, "kWh/kW"), (2000, "kWh"), (8000, "kWh"), (1e38, "kWh"), (200, "kWh/kW")],
}


def generated(random, rule, tiers):
    """A record within what the two bill alike; the tests below show each thing that is not."""
    summer = np.isin(np.arange(12), range(random.integers(3, 6), random.integers(8, 11)))
    first = random.integers(7, 17)
    peak = peak_hours(first, random.integers(18, 23))
    has_periods = rule == "Net Metering" or tiers == "no tiers"
    record = {
        "dgrules": rule,
        "energyratestructure": [ladder(random, LIMITS[tiers], 0.05, 0.3) for _ in range(4)],
        **schedules(
            "energy", 2 * summer[:, None] + (peak if has_periods else 0), 2 * summer[:, None]
        ),
        "flatdemandstructure": [ladder(random, [(60, "kW")], 2, 15) for _ in range(2)],
        "flatdemandmonths": summer.astype(int).tolist(),
        "demandratestructure": [ladder(random, [(40, "kW")], 1, 9) for _ in range(2)],
        **schedules("demand", peak, 0),
        "fixedchargefirstmeter": random.uniform(0, 50),
        "fixedchargeunits": "$/month",
    }
    if rule == "Net Metering":
        return record | {"mincharge": random.uniform(500, 2500), "minchargeunits": "$/month"}
    sell = random.uniform(0.01, 0.05, (4, len(LIMITS[tiers]) + 1))
    for period, prices in zip(record["energyratestructure"], sell, strict=True):
        for tier, price in zip(period, prices, strict=True):
            tier["sell"] = price
    return record


@pytest.mark.parametrize("solar_share", [0, 0.6, 1.3])
@pytest.mark.parametrize("tiers", LIMITS)
@pytest.mark.parametrize("rule", RULES)
def test_generated_tariffs_agree_to_the_cent(rule, tiers, solar_share):
    seed = [RULES.index(rule), list(LIMITS).index(tiers), int(10 * solar_share)]
    random = np.random.default_rng(seed)
    record, powers = generated(random, rule, tiers), year(random, solar_share)
    inputs = {"ur_metering_option": 2} if rule == "Net Billing Hourly" else {}
    expected = pysam_bills(record, *powers, **inputs)
    assert battenv_bills(record, *powers) == pytest.approx(expected, abs=CENT)


@pytest.mark.parametrize("solar_share", [0, 0.6])
@pytest.mark.parametrize("tiers", ["no tiers", "kWh/kW", "nested"])
@pytest.mark.parametrize(("months_back", "rate"), [(3, 12), (11, 12), (11, 0)])
def test_ratchets_agree_to_the_cent(months_back, rate, tiers, solar_share):
    random = np.random.default_rng([months_back, list(LIMITS).index(tiers)])
    share, powers = random.uniform(0.7, 0.95), year(random, solar_share)
    plain = one_period(ladder(random, LIMITS[tiers], 0.05, 0.3), dgrules="Net Metering")
    plain |= flat_demand(rate)
    counted = random.random(12) < 0.6 if months_back == 11 else np.ones(12, dtype=bool)
    record = plain | {
        "lookbackpercent": share,
        "lookbackrange": months_back,
        "lookbackmonths": counted.tolist(),
    }
    percentages = [[100 * share * counts, OWN_PEAK_COUNTS] for counts in counted]
    expected = pysam_bills(record, *powers, ur_billing_demand_lookback_percentages=percentages)
    assert battenv_bills(record, *powers) == pytest.approx(expected, abs=CENT)
    if rate or tiers != "no tiers":
        assert battenv_bills(plain, *powers) != pytest.approx(expected, abs=1)


def test_credit_is_settled_as_at_sams_year_end_rate():
    fields = {"dgrules": "Net Metering", "mincharge": 20, "minchargeunits": "$/month"}
    record = one_period([{"rate": 0.2, "sell": 0.03}], **fields)
    powers = year(np.random.default_rng(0), 1.5)
    expected = pysam_bills(record, *powers, ur_nm_yearend_sell_rate=0.03)
    assert expected[-1] < 0
    assert battenv_bills(record, *powers) == pytest.approx(expected, abs=CENT)


def test_sam_settles_the_surplus_of_all_periods_together():
    """Midday's credit is used by no import, but the other hours' imports hide it from SAM."""
    record = two_periods((11, 16), dear=[{"rate": 0.3, "sell": 0.03}], dgrules="Net Metering")
    powers = ONE_KW, 2.0 * np.isin(HOURS.hour, range(11, 16))
    theirs = pysam_bills(record, *powers, ur_nm_yearend_sell_rate=0.03)
    assert (theirs - battenv_bills(record, *powers)) == pytest.approx([0] * 11 + [0.03 * 5 * 365])


def test_a_series_of_export_prices_agrees():
    random = np.random.default_rng(0)
    record, powers = one_period(dgrules="Net Billing Instantaneous"), year(random, 1.0)
    prices = random.normal(0.05, 0.05, len(HOURS)).tolist()
    series = {"times": HOURS, "price_per_kwh": prices, "step_minutes": 60}
    expected = pysam_bills(record, *powers, ur_en_ts_sell_rate=1, ur_ts_sell_rate=prices)
    found = battenv_bills(record | {"export_prices": series}, *powers)
    assert found == pytest.approx(expected, abs=CENT)


def spike(kw, at="2018-01-10 03:00"):
    return np.where(at == HOURS, kw, 1.0)


def test_pysam_bills_every_demand_period_at_the_peak_of_all_hours_under_any_ratchet():
    """A ratchet of 1% cannot bind here, and still moves a night's peak into the afternoon."""
    plain = one_period() | flat_demand(10) | schedules("demand", peak_hours(12, 18))
    plain["demandratestructure"] = [[{"rate": 0}], [{"rate": 5}]]
    record, powers = plain | {"lookbackpercent": 0.01, "lookbackrange": 11}, (spike(50), NO_SOLAR)
    ours = battenv_bills(record, *powers)
    assert ours == pytest.approx(pysam_bills(plain, *powers), abs=CENT)
    inputs = {"ur_billing_demand_lookback_percentages": [[1, OWN_PEAK_COUNTS]] * 12}
    assert pysam_bills(record, *powers, **inputs)[0] - ours[0] == pytest.approx(5 * (50 - 1))


def test_a_ratchet_on_the_flat_charge_alone_is_sams_with_the_priced_periods_left_out():
    record = one_period(lookbackpercent=0.8, lookbackrange=11) | flat_demand(10)
    record |= schedules("demand", peak_hours(12, 18))
    record["demandratestructure"] = [[{"rate": 0}], [{"rate": 5}]]
    expected = pysam_bills(
        record,
        spike(50),
        NO_SOLAR,
        ur_billing_demand_lookback_percentages=[[80, OWN_PEAK_COUNTS]] * 12,
        ur_dc_billing_demand_periods=[[1, 1], [2, 0]],
    )
    assert battenv_bills(record, spike(50), NO_SOLAR) == pytest.approx(expected, abs=CENT)


def two_periods(peak, tiers=({"rate": 0.1},), dear=({"rate": 0.3},), **fields):
    structure = [list(tiers), list(dear)]
    return {"energyratestructure": structure, **schedules("energy", peak_hours(*peak)), **fields}


#: One kW is used in every hour. This solar makes 1,488 kWh in January, and none later.
JANUARY_SOLAR = 2.0 * (MONTH == 1)
MIDDAY_SOLAR = JANUARY_SOLAR * np.isin(HOURS.hour, (12, 13, 14, 15))
SELLING = [{"rate": 0.1, "sell": 0.2}]
#: The record, load, solar and month (from 0), and then the bills of battenv and PySAM by hand.
DIFFERENCES = {
    "PySAM ignores the older fixed charge": (
        one_period(fixedmonthlycharge=9),
        (ONE_KW, NO_SOLAR, 0),
        (83.4, 74.4),
    ),
    "PySAM ignores the older minimum": (
        one_period(minmonthlycharge=90),
        (ONE_KW, NO_SOLAR, 0),
        (90, 74.4),
    ),
    "PySAM ignores the older yearly minimum": (
        one_period(annualmincharge=1000),
        (ONE_KW, NO_SOLAR, 11),
        (74.4 + 1000 - 876, 74.4),
    ),
    "PySAM ignores fuel adjustments": (
        one_period(fueladjustmentsmonthly=[0.1] * 12),
        (ONE_KW, NO_SOLAR, 0),
        (148.8, 74.4),
    ),
    "PySAM ignores demand units": (
        one_period(flatdemandunit="kW daily") | flat_demand(1),
        (ONE_KW, NO_SOLAR, 0),
        (74.4 + 31, 74.4 + 1),
    ),
    "PySAM ignores the demand window": (
        one_period(demandwindow=120) | flat_demand(1),
        (spike(11), NO_SOLAR, 0),
        (75.4 + 6, 75.4 + 11),
    ),
    "PySAM ignores demandratchetpercentage": (
        one_period(demandratchetpercentage=[0.5] * 12) | flat_demand(1),
        (spike(10), NO_SOLAR, 1),
        (67.2 + 5, 67.2 + 1),
    ),
    "PySAM gives every month 365/12 days": (
        one_period(fixedchargefirstmeter=12, fixedchargeunits="$/day"),
        (ONE_KW, NO_SOLAR, 0),
        (74.4 + 372, 74.4 + 365),
    ),
    "PySAM bills only the ratchet's share of a month's own peak": (
        one_period(lookbackpercent=0.5, lookbackrange=11) | flat_demand(1),
        (spike(11), NO_SOLAR, 0),
        (75.4 + 11, 75.4 + 5.5),
    ),
    "PySAM counts every month among lookbackmonths": (
        one_period(lookbackpercent=1, lookbackrange=11, lookbackmonths=[0] * 11 + [1])
        | flat_demand(1),
        (spike(11), NO_SOLAR, 1),
        (67.2 + 1, 67.2 + 11),
    ),
    "PySAM takes a record with no dgrules for net metering": (
        one_period(),
        (ONE_KW, JANUARY_SOLAR, 1),
        (67.2, 0),
    ),
    "PySAM settles credit at nothing, whatever sell says": (
        one_period([{"rate": 0.1, "sell": 0.01}], dgrules="Net Metering"),
        (ONE_KW, 2 * ONE_KW, 11),
        (-87.6, 0),
    ),
    "PySAM loses the credit of a period that misses its four hours": (
        two_periods((12, 16), dgrules="Net Metering"),
        (ONE_KW, MIDDAY_SOLAR, 1),
        (56, 56 + 33.6),
    ),
    "PySAM takes hourly net billing for credit in money, a month late": (
        one_period([{"rate": 0.1, "sell": 0.05}], dgrules="Net Billing Hourly"),
        (ONE_KW, JANUARY_SOLAR, 0),
        (-37.2, 0),
    ),
    "PySAM fills tiers in order of time under net billing": (
        two_periods(
            (1, 24),
            [{"rate": 1, "max": 1}, {"rate": 0}],
            [{"rate": 0, "max": 1}, {"rate": 0}],
            dgrules="Net Billing Instantaneous",
        ),
        (ONE_KW, NO_SOLAR, 0),
        (1 / 24, 1),
    ),
    "PySAM pays nothing in a tier with no sell": (
        one_period(
            [{"rate": 0.1, "max": 100, "sell": 0.05}, {"rate": 0.1}],
            dgrules="Net Billing Instantaneous",
        ),
        (ONE_KW, JANUARY_SOLAR, 0),
        (-37.2, -5),
    ),
    "PySAM pays a net credit beside the minimum charge": (
        one_period(SELLING, dgrules=RULES[1], mincharge=10, minchargeunits="$/month"),
        (ONE_KW, JANUARY_SOLAR, 0),
        (10, 10 - 148.8),
    ),
    "PySAM takes a last tier in kWh for part of the kWh/kW tier before it": (
        one_period([{"rate": 0.2, "max": 100, "unit": "kWh/kW"}, {"rate": 0.1}]),
        (ONE_KW, NO_SOLAR, 0),
        (20 + 64.4, 10),
    ),
    "PySAM pays for a second meter's sales beside the minimum charge": (
        one_period(SELLING, dgrules="Buy All Sell All", mincharge=10, minchargeunits="$/month"),
        (ONE_KW, JANUARY_SOLAR, 0),
        (10, 74.4 - 297.6),
    ),
}


@pytest.mark.parametrize("reason", DIFFERENCES)
def test_known_differences(reason):
    record, (load_kw, solar_kw, month), expected = DIFFERENCES[reason]
    found = [bills(record, load_kw, solar_kw)[month] for bills in (battenv_bills, pysam_bills)]
    assert found == pytest.approx(expected, abs=CENT)


def test_real_records_agree_with_solar(data_folder):
    load_kw = pd.read_csv(data_folder / "sites" / "aew_site_B_2019.csv")
    load_kw = load_kw["Overall_Consumption_Calc_kW"].to_numpy().reshape(-1, 4).mean(axis=1)
    sun = year(np.random.default_rng(0), 1.0)[1]
    for path in sorted((data_folder / "tariffs").glob("*.json")):
        # What PySAM ignores or averages is left out, and its default rule is stated.
        record = read_tariff(path).definition | {"dgrules": "Net Metering"}
        record.pop("fixedmonthlycharge", None)
        if record.get("fixedchargeunits") == "$/day":
            del record["fixedchargefirstmeter"]
        for share in (0.3, 0.9, 1.5):
            powers = load_kw, sun * share * load_kw.sum() / sun.sum()
            found, expected = battenv_bills(record, *powers), pysam_bills(record, *powers)
            # PySAM loses the credit of the one's afternoon peak, and the other's weekend peak.
            if path.stem in ("ladwp_a3", "sce_tou8_option_d"):
                assert (found <= expected + CENT).all()
            else:
                assert found == pytest.approx(expected, abs=CENT), path.name
