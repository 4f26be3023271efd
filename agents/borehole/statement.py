"""The paper's problems (29) and (31), in the terms of the Moment DDP solver."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from battenv.problems.borehole.kernels import COOLING, HEATING, Model
from battenv.problems.borehole.parameters import MONTHS

from ..moment_ddp import PolynomialProblem, Uniform
from ..moment_ddp.polynomial import Polynomial

#: An array of polynomials.
Terms = NDArray[np.object_]


def polynomial_problem(
    model: Model, initial_state: Sequence[float] | None = None
) -> PolynomialProblem:
    """The year, with the boiler and the chiller eliminated. Temperatures start uniform by default.

    An action is a share of the most that its month can use, which keeps the relaxation tight.
    """
    count, heating_kw = len(model.recovery), model.calendar[:, HEATING]
    cooling_kw = model.calendar[:, COOLING]
    coldest_cop = model.cop_at_0_c + model.cop_per_c * model.min_c
    most_pump_kw = np.minimum(model.heat_pump_kw, heating_kw / coldest_cop)
    most_charge_kw = np.minimum(model.charge_kw, cooling_kw)

    def flows_kw(x: Terms, u: Terms, t: int) -> tuple[Terms, Terms, Terms]:
        pump_kw, charge_kw = most_pump_kw[t] * u[:count], most_charge_kw[t] * u[count:]
        return pump_kw, (model.cop_at_0_c + model.cop_per_c * x) * pump_kw, charge_kw

    def unmet_kw(x: Terms, u: Terms, t: int) -> list[Polynomial]:
        _, heat_kw, charge_kw = flows_kw(x, u, t)
        return [heating_kw[t] - heat_kw.sum(), cooling_kw[t] - charge_kw.sum()]

    def cost(x: Terms, u: Terms, t: int) -> Polynomial:
        boiler_kw, chiller_kw = unmet_kw(x, u, t)
        electricity_kw = flows_kw(x, u, t)[0].sum() + model.chiller_input * chiller_kw
        gas_kw = model.boiler_input * boiler_kw
        return model.electricity_per_kw * electricity_kw + model.gas_per_kw * gas_kw

    def dynamics(x: Terms, u: Terms, share: Terms | float = 0.0, *, t: int) -> Terms:
        _, heat_kw, charge_kw = flows_kw(x, u, t)
        left = x + model.recovery * (model.ground_c - x) + model.c_per_kw * (charge_kw - heat_kw)
        return left + share * (model.ground_c - left)

    anywhere = [Uniform(model.min_c, model.max_c)] * count
    return PolynomialProblem(
        horizon=MONTHS,
        states=[(model.min_c, model.max_c)] * count,
        actions=[(0, 1)] * (2 * count),
        initial_state=anywhere if initial_state is None else initial_state,
        dynamics=dynamics,
        cost=cost,
        constraints=unmet_kw,
        noise=[Uniform(0, model.groundwater_share)] * count if model.groundwater_share else None,
    )
