"""A bill follows the grid, also where that differs from the load in a few hours only."""

import numpy as np
import pandas as pd
import pytest

TARIFF = "[[energy]]\nprice = 0.0\n[[demand]]\nprice = 10.0\n"


@pytest.mark.parametrize(
    ("solar_kw", "flags"), [(0.0, ()), (2.0, ()), (2.0, ("--load", "net_kw", "--solar", "none"))]
)
def test_a_shaved_peak_is_billed_as_the_grid_saw_it(cli, tmp_path, solar_kw, flags):
    stamps = pd.date_range("2023-01-01", periods=31 * 24, freq="h")
    load_kw, sun_kw = np.full(len(stamps), 10.0), solar_kw * (stamps.hour == 12)
    load_kw[18] = 30.0
    net_kw = load_kw - sun_kw
    net_kw[[2, 3, 18]] += [5.0, 5.0, -10.0]
    columns = {"time": stamps, "load_kw": load_kw, "solar_kw": sun_kw, "net_kw": net_kw}
    pd.DataFrame(columns).to_csv(tmp_path / "site.csv", index=False)
    (tmp_path / "tariff.toml").write_text(TARIFF)
    shown = cli(
        "bill", tmp_path / "site.csv", "--tariff", tmp_path / "tariff.toml", *flags, "--json"
    )
    assert shown["total"] == pytest.approx(200.0)
    assert any("follows the grid" in warning for warning in shown["warnings"])
