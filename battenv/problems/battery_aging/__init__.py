"""Twenty years of a battery's aging and renewal, on an industrial site with solar panels.

After Rigaut, Carpentier, Chancelier and De Lara, "Decomposition Methods for Monotone
Two-Time-Scale Stochastic Optimization Problems".
"""

from ...registry import Task, register

_DAILY_AGENTS = {
    "naive": "battenv.agents.battery_aging.simple:NaiveAgent",
    "rule": "battenv.agents.battery_aging.simple:RuleAgent",
    "myopic": "battenv.agents.battery_aging.simple:MyopicAgent",
    "price": "battenv.agents.battery_aging.decomposition:PriceAgent",
}
_AGENTS = {**_DAILY_AGENTS, "resource": "battenv.agents.battery_aging.decomposition:ResourceAgent"}
_FORESIGHT = "battenv.agents.battery_aging.foresight:foresight_costs"
_PRICE_PROOF = "battenv.agents.battery_aging.proofs:FinerPrices"

register(
    Task(
        id="battenv/BatteryAging-v0",
        summary="Twenty years of half-hours with a battery that wears out and is replaced",
        problem=f"{__name__}.problem:BatteryAging",
        step_name="half-hour",
        agents=_AGENTS,
        reference="price",
        episodes=16,
        foresight=_FORESIGHT,
        proofs=(_PRICE_PROOF,),
    )
)
register(
    Task(
        id="battenv/BatteryAgingShort-v0",
        summary="Four weeks of half-hours with a battery that wears out in six cycles",
        problem=f"{__name__}.problem:BatteryAging",
        step_name="half-hour",
        agents={**_AGENTS, "dp": "battenv.agents.battery_aging.dp:DpAgent"},
        reference="dp",
        parameters={
            "days": 28,
            "season_days": [7, 7, 7, 7],
            "sizes_kwh": [100, 450, 800, 1150, 1500],
            "health_per_kwh": 12.0,
            "battery_price": [0.8, 0.5],  # as much for each kWh of health as over twenty years
            "forecast_step_days": 28,
        },
        episodes=200,
        foresight=_FORESIGHT,
        proofs=("battenv.agents.battery_aging.proofs:LatticeUnderDp",),
    )
)
register(
    Task(
        id="battenv/BatteryAgingDaily-v0",
        summary="Twenty years of battery aging in days: an aging price and a renewal each",
        problem=f"{__name__}.daily:BatteryAgingDaily",
        step_name="day",
        agents=_DAILY_AGENTS,
        reference="price",
        episodes=16,
        scored_against="battenv/BatteryAging-v0",
        foresight=_FORESIGHT,
        proofs=(_PRICE_PROOF,),
    )
)
