import numpy as np
import pytest
from small_sites import site

from battenv.errors import InputError
from battenv.tariff import bill, tariff_from
from battenv.tariff.carried import opening
from battenv.tariff.ledger import bill_month
from battenv.tariff.terms import terms_of

URDB = {"energyratestructure": [[{"rate": 0.2, "sell": 0.03}]], "dgrules": "Net Metering"}
SHORT = {"energy": {"price": 0.2}, "net_metering": True, "export": 0.03}


def sunny_january(days, solar_kw=2.0):
    data = site(1.0, days=days)
    data.frame.loc["2018-01", "solar_kw"] = solar_kw
    return data


def totals(data, tariff):
    return [month.total for month in bill(data, tariff_from(tariff)).months]


@pytest.mark.parametrize("tariff", [URDB, SHORT], ids=["URDB", "short form"])
def test_a_surplus_is_carried_as_kwh(tariff):
    months = bill(sunny_january(90), tariff_from(tariff)).months
    assert [month.credit_kwh for month in months] == pytest.approx([744, 72, 0])
    assert [month.total for month in months] == pytest.approx([0, 0, 0.2 * (744 - 72)])


def test_credit_is_settled_each_twelve_months_and_at_the_end():
    expected = [0] * 11 + [-0.03 * 8760, -0.03 * 744]
    assert totals(site(1.0, 2.0, days=396), URDB) == pytest.approx(expected)
    unpriced = URDB | {"energyratestructure": [[{"rate": 0.2}]]}
    assert totals(site(1.0, 2.0), unpriced) == [0]


@pytest.mark.parametrize(
    ("minimum", "expected"),
    [({"minimum_per_month": 10}, [10, 10 - 2.16]), ({"minimum_per_year": 365}, [0, 59 - 2.16])],
)
def test_a_minimum_charge_erases_no_credit(minimum, expected):
    assert totals(sunny_january(59), SHORT | minimum) == pytest.approx(expected)


def test_export_net_pays_a_surplus_at_once():
    found = totals(sunny_january(59), {"energy": {"price": 0.2}, "export": "net"})
    assert found == pytest.approx([-0.2 * 744, 0.2 * 672])


def test_credit_stays_in_its_hours_when_the_season_changes():
    peaks = [{"price": 0.4 + month / 10, "hours": "12-16", "months": month} for month in (1, 2)]
    data = sunny_january(59, np.tile(np.isin(np.arange(24), range(12, 16)) * 1.5, 31))
    found = totals(data, {"energy": [{"price": 0.1}, *peaks], "net_metering": True})
    assert found == pytest.approx([0.1 * 620, 0.1 * 560 + 0.6 * (112 - 62)])


def test_a_month_can_be_billed_again_from_the_same_state():
    data = sunny_january(59)
    data.frame.iloc[0, 0] = 12.0
    tariff = tariff_from(SHORT | {"demand": {"price": 1, "ratchet": 0.5}})
    terms, net_kw = terms_of(tariff, data, None), data.frame.eval("load_kw - solar_kw").to_numpy()
    _, carried = bill_month(terms, opening(terms), net_kw[:744], np.zeros(744))
    doubled, _ = bill_month(terms, carried, 2 * net_kw[744:], np.zeros(672))
    assert (doubled.energy, doubled.demand) == pytest.approx((0.2 * (1344 - 733), 5))
    assert (
        bill_month(terms, carried, net_kw[744:], np.zeros(672))[0] == bill(data, tariff).months[1]
    )


def test_the_command_shows_the_credit_and_names_the_rule(tmp_path, cli):
    meter, tariff = tmp_path / "meter.csv", tmp_path / "tariff.toml"
    sunny_january(59).frame[["load_kw", "solar_kw"]].to_csv(meter, index_label="time")
    tariff.write_text("export = 0.03\n[[energy]]\nprice = 0.2")
    found = cli("bill", meter, "--tariff", tariff, "--export", "net-metering", "--json")
    first, last = found["months"]
    credit = first["credit_kwh"], last["settled_kwh"], last["settlement"], found["total"]
    assert credit == pytest.approx((744, 72, 2.16, -2.16))
    assert any(note.startswith("net metering") for note in found["notes"])


@pytest.mark.parametrize("other", [{"export": "net"}, {"prices": {}}, {"netting": "none"}])
def test_net_metering_goes_with_no_other_rule(other):
    with pytest.raises(InputError, match="net_metering cannot go with"):
        tariff_from(SHORT | other)
