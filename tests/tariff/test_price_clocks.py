"""A file of prices on another clock than the readings, or with a question of its own."""

import json

import numpy as np
import pandas as pd
import pytest
from meter_layouts import table

from battenv.cli import main
from battenv.errors import InputError
from battenv.meter import ReadOptions, read_site
from battenv.tariff import bill, read_tariff, tariff_from

ZONE = "Europe/Berlin"
AT = pd.date_range("2024-10-26", "2024-10-29", freq="h", tz=ZONE, inclusive="left")
KWH, PRICES = np.random.default_rng(0).uniform(1, 9, (2, len(AT))).round(2)
OPTIONS = ReadOptions(timezone=ZONE)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    local, utc = AT.tz_localize(None), AT.tz_convert("UTC")
    texts = {
        "local.csv": table("time,Load kWh", local, KWH),
        "utc.csv": table("time,Load kWh", utc, KWH),
        "exporter.csv": table("time,Import kWh,Export kWh", local, 0 * KWH, KWH),
        "prices.csv": table("time,Price (EUR/MWhe)", utc, 1000 * PRICES),
        "bare.csv": table("time,price", local, PRICES),
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)


@pytest.mark.parametrize("meter", ["local.csv", "utc.csv"])
def test_prices_in_utc_follow_the_sites_zone(meter):
    found = bill(read_site(meter, OPTIONS), read_tariff("prices.csv"))
    assert found.total == pytest.approx(KWH @ PRICES)


@pytest.mark.filterwarnings("ignore::battenv.meter.MeterWarning")
def test_a_definition_remembers_that_export_prices_are_in_utc():
    tariff = tariff_from({"energy": {"price": 0.1}, "export_prices": "prices.csv"})
    found = bill(read_site("exporter.csv", OPTIONS), tariff_from(tariff.definition))
    assert found.total == pytest.approx(-KWH @ PRICES)


def test_prices_in_utc_beside_an_unknown_zone_are_a_warning(capsys):
    main(["bill", "local.csv", "--tariff", "prices.csv", "--json"])
    (warning,) = json.loads(capsys.readouterr().out)["warnings"]
    assert "are in UTC" in warning


def test_a_question_about_prices_says_where_its_answer_goes():
    with pytest.raises(InputError, match=r'\[prices\] with file = "bare.csv" and unit = '):
        read_tariff("bare.csv")
    tariff = tariff_from({"prices": {"file": "bare.csv", "unit": "/kWh"}})
    assert bill(read_site("local.csv"), tariff).total == pytest.approx(KWH @ PRICES)
