"""A home battery under time-of-use prices and a demand charge.

After Jones and Peet, "Extensions of the Dynamic Programming Framework: Battery Scheduling, Demand
Charges, and Renewable Integration".
"""

from dataclasses import replace

from ...registry import Task, register

_AGENTS = {
    "naive": "battenv.agents.demand_charge.simple:NaiveAgent",
    "rule": "battenv.agents.demand_charge.simple:RuleAgent",
    "mpc": "battenv.agents.demand_charge.mpc:MpcAgent",
    "scenario-mpc": "battenv.agents.demand_charge.scenario_mpc:ScenarioMpcAgent",
    "dp": "battenv.agents.demand_charge.dp:DpAgent",
}
_DAY = Task(
    id="battenv/DemandCharge-v0",
    summary="A home battery under a demand charge, on a day with uncertain net load",
    problem=f"{__name__}.problem:DemandCharge",
    agents=_AGENTS,
    reference="dp",
    unlisted_agents=("scenario-mpc",),
    proofs=(
        "battenv.agents.demand_charge.proofs:PlanProof",
        "battenv.agents.demand_charge.proofs:CutsProof",
    ),
    foresight="battenv.agents.demand_charge.lp:foresight_costs",
    fit=f"{__name__}.fit:fit_site",
    step_name="half-hour",
)

register(
    replace(
        _DAY,
        id="battenv/DemandChargeKnown-v0",
        summary="A home battery under a demand charge, on one known day",
        agents={**_AGENTS, "lp": "battenv.agents.demand_charge.mpc:LpAgent"},
        reference="lp",
        unlisted_agents=(),
        proofs=(),
        parameters={"known": True, "net_std_kw": 0.0},
    )
)
register(_DAY)
register(
    replace(
        _DAY,
        id="battenv/DemandChargeMonth-v0",
        summary="A home battery for 30 uncertain days under one monthly peak",
        parameters={"days": 30, "demand_price": 8.919},  # 30 times the day's price
        episodes=100,
    )
)
