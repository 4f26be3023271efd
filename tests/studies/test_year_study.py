import re
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from sites import TARIFFS, make, make_v1, readings, steady

import battenv
from battenv.agents.site.v1.agents import MpcAgent
from battenv.errors import SolverError
from battenv.meter import SiteData
from battenv.parallel import InlineExecutor
from battenv.problems.site.v1.running import run_of
from battenv.studies.year import Answer, Investment, Year, study_sizes
from battenv.studies.year.choosing import leader
from battenv.studies.year.economics import Monthly, year_of
from battenv.tariff import bill, tariff_from

NIGHTS = {"energy": [{"price": 0.3}, {"price": 0.1, "hours": "00:00-06:00"}]}
CARRIED = {
    "net_metering": True,
    "energy": [{"price": 0.1}, {"price": 0.25, "hours": "15:00-20:00"}],
    "demand": {"price": 10, "ratchet": 0.9},
}


def by_name(study):
    return {row["agent"]: row for row in study.rows}


@pytest.fixture(scope="module")
def nightly():
    """Thirteen months, in which a lossless battery moves 10 kWh a day from 0.30 to 0.10."""
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1, "capacity_kwh": 10}
    given = steady(days=396, start="2024-12-01")
    return battenv.study_site(make_v1(NIGHTS, **given, **lossless, wear_per_kwh=0.025))


@pytest.mark.parametrize("tariff", [CARRIED, TARIFFS["tiers and a window"]], ids=range(2))
def test_costs_are_the_bills_of_the_dispatch_and_rows_add_up(tariff):
    given = readings(start="2021-01-20", days=48)
    given["solar_kw"] *= np.where(given["times"].month == 1, 8, 1)
    study = battenv.study_site(make_v1(tariff, **given, wear_per_kwh=0.01, export_limit_kw=90))
    dispatch, rows = study.dispatch(), by_name(study)
    assert list(rows) == ["naive", "rule", "mpc", "stochastic", "foresight"]
    for name, row in rows.items():
        frame = dispatch.assign(load_kw=dispatch[f"grid_kw[{name}]"], solar_kw=0.0)
        months = bill(SiteData(frame, 60), tariff_from(tariff)).months
        assert row["cost"] == pytest.approx(months[-1].total)
        assert row["cost"] == pytest.approx(row["energy"] + row["demand"] + row["fixed"])
        assert row["saving"] == pytest.approx(rows["naive"]["cost"] - row["cost"] - row["wear"])
        stored_kwh = np.diff(dispatch[f"charge_kwh[{name}]"], prepend=0.0)
        power_kw = dispatch[f"battery_kw[{name}]"].to_numpy()
        assert stored_kwh == pytest.approx(power_kw * 0.9 ** (np.sign(power_kw) / 2), abs=1e-9)
    assert study.foresight_kind == ("exact" if tariff is CARRIED else "estimated")
    saved, most = (study.savings(study.runs[name]).sum() for name in ("stochastic", "foresight"))
    assert 0 < saved < most
    # Credit that it banked can take a controller past foresight in the test month alone.
    is_past = rows["stochastic"]["saving"] > rows["foresight"]["saving"]
    assert is_past == any("lets a controller pass it" in note for note in study.notes)


def test_year_is_the_latest_twelve_months_after_wear(nightly):
    assert nightly.year.saving == pytest.approx(365 * 10 * (0.2 - 2 * 0.025))
    assert (nightly.year.months[0], nightly.year.is_scaled) == ("2025-01", False)
    assert [month["enough_history"] for month in nightly.walked] == [False] + [True] * 12
    assert nightly.year.wear == pytest.approx(365 * 10 * 2 * 0.025)
    assert not nightly.warnings


def test_payback_and_net_present_value(nightly):
    answer = Answer([nightly], Investment(battery_cost=300, fixed_cost=500, life_years=10))
    found = answer.appraisal(nightly)
    assert found.payback_years == pytest.approx(3500 / 547.5)
    assert found.npv == pytest.approx(sum(547.5 / 1.06**year for year in range(1, 11)) - 3500)
    assert found.npv_range == pytest.approx((found.npv, found.npv))  # every day is alike
    spread = answer.investment.appraise(10, 5, replace(nightly.year, saving_range=(0, 1095)))
    assert spread.npv_range == pytest.approx((-3500, 2 * found.npv + 3500))
    assert answer.best is nightly
    assert Answer([nightly], Investment(battery_cost=600)).best is None


def test_cycles_end_the_life_unless_wear_is_paid_for():
    year = Year(100.0, None, 0.0, 0.0, cycles=1000.0, months=[], is_scaled=False)
    investment = Investment(battery_cost=10, discount_rate=0, cycle_life=4000)
    assert investment.appraise(5, 1, year).npv == 4 * 100 - 50
    # A year uses a quarter of a battery that costs 50.
    for wear, life_years in ((1e-9, 4), (6.25, 8), (12.5, 15), (99, 15)):
        found = investment.appraise(5, 1, replace(year, wear=wear))
        assert found.life_years == pytest.approx(life_years)


def test_a_year_from_the_middle_of_a_month_is_not_scaled_up():
    summer = {"price": 0.3, "hours": "12:00-24:00", "months": [6, 7, 8, 9]}
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1, "capacity_kwh": 10}
    given = steady(days=365, start="2025-07-15")
    study = battenv.study_site(make_v1({"energy": [{"price": 0.1}, summer]}, **given, **lossless))
    assert study.year.saving == pytest.approx(122 * 10 * 0.2, rel=0.04)
    assert not study.warnings
    assert any("2025-07 and 2026-07 count as one month" in note for note in study.notes)
    demand_only = Monthly(np.ones(13), np.ones(13), cycles=np.zeros(13), wear=np.zeros(13))
    assert year_of(study.problem.terms, demand_only).saving == pytest.approx(12)


def test_lengths_of_months_are_not_taken_for_chance():
    terms = make_v1(NIGHTS, **steady(days=90, start="2025-01-01")).unwrapped.problem.terms
    none, by_day, by_month = np.zeros(3), 4.0 * np.array([31, 28, 31]), np.full(3, 100.0)
    year = year_of(terms, Monthly(by_day + by_month, by_month, cycles=none, wear=none))
    assert (year.saving, *year.saving_range) == pytest.approx([4 * 365 + 1200] * 3)
    # Years like February and March save 1,200 and 2,400, and Student's t at 90% is 3.078.
    uneven = np.array([0, 100, 200.0])
    year = year_of(terms, Monthly(uneven, uneven, cycles=none, wear=none))
    assert year.saving_range == pytest.approx((1800 - 3.078 * 600, 1800 + 3.078 * 600), abs=1)


def test_leader_needs_a_clear_lead_in_earlier_months():
    costs = {"stochastic": np.full(6, 10.0), "mpc": np.array([99, 1, 17, 5, 5, 0.0])}
    assert [leader(costs, month) for month in range(6)] == ["stochastic"] * 6
    costs["mpc"] = np.array([99, 8, 7, 8, 99, 99.0])
    assert [leader(costs, month) for month in range(3, 6)] == ["stochastic", "mpc", "stochastic"]


def test_the_rule_leads_by_any_margin_over_three_months():
    costs = {"stochastic": np.full(6, 10.0), "rule": np.array([99, 1, 17, 11, 12, 0.0])}
    assert [leader(costs, month) for month in range(3, 6)] == ["stochastic", "rule", "stochastic"]


def test_the_rule_leads_on_fewer_months_if_the_preferred_one_lost_money():
    costs = {"stochastic": np.full(4, 10.0), "rule": np.full(4, 8.0), "naive": np.full(4, 11.0)}
    assert [leader(costs, month) for month in range(4)] == ["stochastic"] * 4
    costs["naive"] = np.full(4, 9.0)
    assert [leader(costs, month) for month in range(4)] == ["stochastic"] * 2 + ["rule"] * 2


def test_a_short_backtest_is_noted_and_a_year_under_other_controllers_is_flagged():
    study = battenv.study_site(make_v1(NIGHTS, **steady(), capacity_kwh=10))
    assert any("too few to compare" in note for note in study.notes)
    assert not any("in every month" in warning for warning in study.warnings)
    mixed = replace(study, leaders=["naive", "stochastic"], walk=study.runs["naive"])
    said = f"stochastic in every month would have saved {study.year.saving:,.0f}"
    assert any(said in warning for warning in mixed.warnings)


def test_charge_at_the_start_is_not_free():
    study = battenv.study_site(make_v1({"energy": {"price": 0.3}}, **steady(), initial_kwh=100))
    assert [row["saving"] for row in study.rows] == [0] * 5
    assert study.year.saving == 0


def test_charge_from_the_first_month_is_not_scaled_up_as_a_saving():
    tariff = {"energy": {"price": 0.1}, "demand": {"price": 10}}
    study = battenv.study_site(
        make_v1(tariff, **steady(load_kw=50.0), charge_efficiency=1, discharge_efficiency=1)
    )
    run = run_of(study.problem, np.where(np.arange(61 * 24) < 30 * 24, 0.1, -0.1))
    assert study.savings(run)[1] == pytest.approx(0.1 * 72)  # what September paid for
    assert study.year_under(run).saving == pytest.approx(0, abs=1e-6)


def test_wear_cuts_cycles_and_no_controller_passes_foresight():
    cheap = {"price": 0.125, "hours": ["04:00-07:00", "13:00-16:00", "22:00-24:00"]}
    tariff, size = {"export": 0.2, "energy": [{"price": 0.3}, cheap]}, {"capacity_kwh": 10}
    given, cycles = steady(days=20, start="2025-09-21"), []
    for wear in (0.0, 0.04):
        rows = by_name(battenv.study_site(make_v1(tariff, **given, **size, wear_per_kwh=wear)))
        cycles.append(rows["stochastic"]["cycles"])
        assert max(row["share_of_foresight"] for row in rows.values()) == pytest.approx(1)
    assert cycles[1] < 0.7 * cycles[0]


def test_a_failure_costs_its_row_alone(monkeypatch):
    def refuse(self, start):
        raise SolverError("no optimum")

    def broken(observation):
        return [np.nan if observation[0] else 0.0]

    monkeypatch.setattr(MpcAgent, "play_month", refuse)
    study = battenv.study_site(make_v1(NIGHTS), {"mine": broken})
    errors = {row["agent"]: row["error"] for row in study.rows if row["error"]}
    assert errors.keys() == {"mpc", "mine"}
    assert errors["mpc"] == "no optimum"
    assert np.isnan(by_name(study)["mpc"]["cost"])
    assert by_name(study)["stochastic"]["saving"] > 0
    assert sum("failed" in warning for warning in study.warnings) == 2


def test_own_agents_act_through_wrappers_and_see_the_charge_that_is_carried():
    env = gym.wrappers.RescaleAction(make_v1(NIGHTS), np.float32(0), np.float32(1))
    names, charges = env.unwrapped.observation_names, []

    def fill(observation):
        if observation[0] and observation[names.index("time_of_month")] == -1:
            charges.append(observation[names.index("charge")])
        return [0.6]

    dispatch = battenv.study_site(env, [fill]).dispatch()
    assert dispatch["battery_kw[fill]"].iloc[0] == pytest.approx(0.2 * 50)
    assert set(charges) == {1}


def test_an_agent_of_the_earlier_task_plays_as_it_did_there():
    old, new = make(NIGHTS), make_v1(NIGHTS)
    agent = battenv.make_agent("rule", old)
    row = by_name(battenv.study_site(new, {"old": agent}))["old"]
    assert row["cost"] == pytest.approx(battenv.evaluate(agent, old).objective, rel=0.01)


def test_sweep_names_the_size_with_the_highest_net_present_value():
    # The site uses 18 kWh a day at the higher price, so a third 10 kWh has nothing to save.
    env = make_v1(NIGHTS, **steady(days=40))
    studies = study_sizes(env, [(10, 5), (20, 5), (30, 5)], executor=InlineExecutor())
    assert Answer(studies, Investment(battery_cost=200)).to_json()["best_size"]["battery_kwh"] == 20
    assert "try a larger" in Answer(studies[:2], Investment(battery_cost=200)).warnings[-1]


def test_command_writes_a_page_that_is_offline_and_keeps_text_as_text(cli, tmp_path):
    meter, tariff, page = (tmp_path / name for name in ("meter.csv", "rate.toml", "study.html"))
    pd.DataFrame(readings())[["times", "load_kw", "solar_kw"]].to_csv(meter, index=False)
    tariff.write_text('name = "<b>$x$</b>"\n[[energy]]\nprice = 0.2\n[[demand]]\nprice = 15\n')
    given = "site", meter, "--tariff", tariff, "--battery-kwh", 40, "--battery-cost", 300
    found = cli(*given, "--no-grid-charging", "--report", page, "--json")
    assert found["recommended"] == "stochastic"
    assert found["economics"]["cost"] == 12_000
    text = page.read_text()
    assert f"saves {found['year']['saving']:,.0f} a year" in text
    assert "&lt;b&gt;$x$" in text
    assert "takes only what the site would export" in text
    assert {source[:10] for source in re.findall(r'(?:src|href)="([^"]*)', text)} == {"data:image"}
    assert "Payback" in cli(*given, "--plot", tmp_path / "days.png")
    assert "0.06 for 6%" in cli(*given, "--discount-rate", 6, status=2)
    assert "needs --battery-cost" in cli("site", meter, "--life-years", 10, status=2)


def test_command_bills_its_dispatch_and_warns_of_unused_prices(cli, tmp_path):
    meter, tariff, flows = (tmp_path / name for name in ("meter.csv", "rate.toml", "flows.csv"))
    frame = pd.DataFrame(readings())[["times", "load_kw", "solar_kw"]]
    frame.assign(price_per_kwh=0.1).to_csv(meter, index=False)
    tariff.write_text("[[energy]]\nprice = 0.2\n[[demand]]\nprice = 15\n")
    found = cli(
        "site", meter, "--tariff", tariff, "--battery-kwh", 5, "--dispatch", flows, "--json"
    )
    assert any("prices are not used" in warning for warning in found["warnings"])
    columns = ["--grid-import", "grid_kw[stochastic]"]
    columns += ["--load", "none", "--solar", "none", "--existing-battery", "none"]
    billed = cli("bill", flows, "--tariff", tariff, *columns, "--json")
    after = [month["bill_after"] for month in found["months"]]
    assert [month["total"] for month in billed["months"]] == pytest.approx(after)
