import pytest
from small_sites import january, site

from battenv.errors import InputError
from battenv.tariff import bill, tariff_from

FLAT = {"energyratestructure": [[{"rate": 0.1}]]}
TEN_KW = site(10.0)
AFTERNOONS = [[0] * 12 + [1] * 12] * 12
NESTED = [
    {"rate": 0, "max": 200, "unit": "kWh/kW"},
    {"rate": 0.15, "max": 1000, "unit": "kWh"},
    {"rate": 0.1, "unit": "kWh"},
    {"rate": 0.02, "max": 400, "unit": "kWh/kW"},
    {"rate": 0.01},
]


def test_the_database_export_is_billed_without_a_note():
    record = {
        "_id": {"$oid": "5a"},
        "rateName": "General",
        "utilityName": "Town",
        "eiaId": 7,
        "effectiveDate": {"$date": "2024-01-01T05:00:00Z"},
        "sourceReference": "sheet 4",
        "demandMin": 20,
        "energyMax": 9000,
        "energyKeyVals": [{"key": "Peak", "val": "2"}],
        "energyRateStrux": [
            {"energyRateTiers": [{"rate": 0.1, "unit": "kWh"}]},
            {"energyRateTiers": [{"rate": {"$numberDouble": "0.3"}}]},
        ],
        "energyWeekdaySched": AFTERNOONS,
        "energyWeekendSched": AFTERNOONS,
        "demandRateStrux": [{"demandRateTiers": [{"rate": 0}]}, {"demandRateTiers": [{"rate": 2}]}],
        "demandWeekdaySched": AFTERNOONS,
        "demandWeekendSched": AFTERNOONS,
        "demandRateUnits": "hp",
        "flatDemandStrux": [{"flatDemandTiers": [{"rate": 1}]}],
        "flatDemandMonths": [{"$numberInt": "0"}] * 12,
        "flatDemandUnits": "kW daily",
        "fixedChargeFirstMeter": 2,
        "fixedChargeUnits": "$/day",
    }
    tariff = tariff_from(record)
    found = bill(site(minutes=15), tariff)
    [month] = found.months
    charges = month.energy, month.demand_flat, month.demand_tou, month.fixed
    assert charges == pytest.approx((0.2 * 7440, 310, 20 / 0.7457, 62))
    assert (tariff.name, found.notes) == ("General", [])


@pytest.mark.parametrize(
    ("load_kw", "energy"),
    [(1, 200 * 0.15 + 200 * 0.02 + 344 * 0.01), (10, 150 + 100 + 2000 * 0.02 + 3440 * 0.01)],
)
def test_kwh_tiers_inside_tiers_per_kw(load_kw, energy):
    assert january({"energyratestructure": [NESTED]}, site(load_kw)).energy == pytest.approx(energy)


def test_tiers_per_kw_are_ratcheted_with_no_demand_charge():
    tiers = [{"rate": 1, "max": 10, "unit": "kWh/kW"}, {"rate": 0}]
    data = site(days=59)
    data.frame.iloc[0, 0] = 100
    tariff = tariff_from({"energyratestructure": [tiers], "lookbackpercent": 0.5})
    assert [month.energy for month in bill(data, tariff).months] == pytest.approx([1000, 500])


@pytest.mark.parametrize("rule", ["Net Billing Instantaneous", "Net Metering"])
def test_sell_by_tier(rule):
    tiers = [{"rate": 0.1, "max": 500, "sell": 0.04}, {"rate": 0.07, "sell": 0.01}]
    found = january({"energyratestructure": [tiers], "dgrules": rule}, site(1.0, 2.0))
    assert found.total == pytest.approx(-500 * 0.04 - 244 * 0.01)


@pytest.mark.parametrize(
    ("record", "message"),
    [
        ({"fixedmonthlycharge": 9, "energyRateTable": [{"rate": 0.1}]}, "holds prices"),
        (FLAT | {"seasonalDemandStrux": [{"price": 3}]}, "holds prices"),
        ({"fixedmonthlycharge": 9, "energyprice": 0.1}, "no energyratestructure"),
        ({"fixedmonthlycharge": 9, "energyWeekdaySched": AFTERNOONS}, "no energyratestructure"),
        ({"name": "Empty", "energyratestructure": []}, "no energyratestructure"),
        ({"energyratestructure": [[{"rate": None}]]}, "no rate"),
        ({"energyratestructure": [[{"sell": 0.1}]]}, "no rate"),
        ({"energyRateStrux": [{"prices": [{"rate": 0.1}]}]}, "must be a list"),
        (FLAT | {"energyRateStrux": [{"energyRateTiers": [{"rate": 0.2}]}]}, "twice"),
        (FLAT | {"coincidentRateStrux": [{"coincidentRateTiers": [{"rate": 3}]}]}, "coincident"),
        ({"energyratestructure": [NESTED[1:2] + NESTED[3:]]}, "one unit"),
    ],
)
def test_prices_that_are_not_understood_are_refused(record, message):
    with pytest.raises(InputError, match=message):
        tariff_from(record)


def test_an_amount_in_free_text_gets_a_note():
    [note] = tariff_from(FLAT | {"energyattrs": [{"Storm rider": "0.002"}]}).notes
    assert note.startswith("energyattrs is not in the bill")


@pytest.mark.parametrize(("unit", "first_kwh"), [("kWh/kVA", 2000), ("kWh/hp", 2000 / 0.7457)])
@pytest.mark.parametrize("wrapper", ["urdb_response", "rate_data"])
def test_tiers_may_go_by_other_units_of_demand(unit, first_kwh, wrapper):
    record = {"energyratestructure": [[{"rate": 0.1, "max": 200, "unit": unit}, {"rate": 0}]]}
    assert bill(TEN_KW, tariff_from({wrapper: record})).total == pytest.approx(0.1 * first_kwh)


def test_a_demand_tier_may_state_the_unit():
    record = FLAT | {"flatdemandstructure": [[{"rate": 1, "unit": "kW daily"}]]}
    assert bill(TEN_KW, tariff_from(record)).months[0].demand == pytest.approx(310)
    with pytest.raises(InputError, match="one unit"):
        tariff_from(record | {"flatdemandunit": "hp"})


def test_limits_with_no_unit_before_a_daily_tier_have_a_note():
    tiers = [{"rate": 0.1, "max": 10}, {"rate": 0.2, "unit": "kWh daily"}]
    assert "taken as kWh" in tariff_from({"energyratestructure": [tiers]}).notes[0]
