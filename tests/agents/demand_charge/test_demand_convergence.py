import runpy
from pathlib import Path

import battenv

SCRIPT = Path(__file__).parents[3] / "scripts" / "demand_charge_convergence.py"


def test_finer_grids_near_the_linear_programs_cost_from_above():
    study = runpy.run_path(str(SCRIPT))
    optimum = 30 * battenv.make_agent("lp", study["TASK"]).certificate.lower
    coarse, fine = (study["on_grid"](levels).monthly_cost - optimum for levels in (3, 20))
    assert 0 < fine < coarse / 2
