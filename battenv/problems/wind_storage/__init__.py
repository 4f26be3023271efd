"""A wind farm and a store that trade for a week, under expected cost, CVaR or VaR.

After Moazeni, Powell, Defourny and Bouzaiene-Ayari, "Parallel Non-Stationary Direct Policy Search
for Risk Averse Stochastic Optimization".
"""

from typing import Any

from ...registry import Task, register

_AGENTS = {
    "naive": "battenv.agents.wind_storage.simple:NaiveAgent",
    "myopic": "battenv.agents.wind_storage.simple:MyopicAgent",
    "rule": "battenv.agents.wind_storage.simple:RuleAgent",
    "closed-form": "battenv.agents.wind_storage.closed_form:ClosedFormAgent",
    "policy-search": "battenv.agents.wind_storage.search:PolicySearchAgent",
    "dp": "battenv.agents.wind_storage.dp:DpAgent",
}
_RISK_AGENTS = {**_AGENTS, "cvar-dp": "battenv.agents.wind_storage.tail_dp:CvarDpAgent"}
_SHARED: dict[str, Any] = {
    "step_name": "hour",
    "problem": f"{__name__}.problem:WindStorage",
    "foresight": "battenv.agents.wind_storage.foresight:foresight_costs",
}
# Near the best value at risk that the default parameters allow.
_TAIL: dict[str, Any] = {"parameters": {"threshold": -130_000.0}, "episodes": 10_000}

register(
    Task(
        id="battenv/WindStorage-v0",
        summary="A wind farm and a store at spiky prices, for a week's expected cost",
        agents=_AGENTS,
        reference="dp",
        proofs=("battenv.agents.wind_storage.proof:RelaxedMean",),
        episodes=2000,
        **_SHARED,
    )
)
register(
    Task(
        id="battenv/WindStorageCVaR-v0",
        summary="A wind farm and a store, for the mean cost of the worst 5% of weeks",
        agents=_RISK_AGENTS,
        reference="cvar-dp",
        proofs=("battenv.agents.wind_storage.tail_proof:RelaxedCvar",),
        objective="cvar",
        **_TAIL,
        **_SHARED,
    )
)
register(
    Task(
        id="battenv/WindStorageVaR-v0",
        summary="A wind farm and a store, for the cost that 5% of weeks exceed",
        agents={**_RISK_AGENTS, "var-dp": "battenv.agents.wind_storage.tail_dp:VarDpAgent"},
        reference="var-dp",
        objective="var",
        reference_is_optimal=False,
        **_TAIL,
        **_SHARED,
    )
)
