"""A station that swaps drivers' used batteries for full ones, and chooses when to charge them.

After Yu, "Adaptive Convex Enveloping for Multivariate Convex Dynamic Programming".
"""

import json
from collections.abc import Mapping
from pathlib import Path

from ...registry import Task, register

_AGENTS = "battenv.agents.exchange_station"
# Written by scripts/fit_exchange_station.py.
_MARKET = json.loads(Path(__file__).with_name("market.json").read_text())
# Table 4.2.
_SELLBACK_PRICES = [
    0.02,
    0.03,
    0.08,
    0.1,
    0.13,
    0.1,
    0.08,
    0.1,
    0.13,
    0.13,
    0.1,
    0.1,
    0.12,
    0.13,
    0.17,
    0.2,
    0.2,
    0.25,
    0.25,
    0.15,
    0.13,
    0.12,
    0.12,
    0.1,
    0.1,
    0.07,
    0.05,
    0.02,
]


def _register(name: str, summary: str, step_name: str, parameters: Mapping[str, object]) -> None:
    task = Task(
        id=f"battenv/{name}",
        summary=summary,
        problem=f"{__name__}.problem:ExchangeStation",
        parameters=parameters,
        agents={
            "naive": f"{_AGENTS}.simple:NaiveAgent",
            "rule": f"{_AGENTS}.simple:RuleAgent",
            "ace-guided": f"{_AGENTS}.enveloping:GuidedAgent",
            "ace": f"{_AGENTS}.enveloping:AceAgent",
            "dp": f"{_AGENTS}.dp:DpAgent",
        },
        reference="ace-guided",
        unlisted_agents=("ace", "dp"),
        foresight=f"{_AGENTS}.foresight:foresight_costs",
        proofs=(f"{_AGENTS}.proofs:Enumeration", f"{_AGENTS}.proofs:ReferenceBracket"),
        step_name=step_name,
    )
    register(task)


_register(
    "ExchangeStation-v0",
    summary="A station with 100 batteries of three bars, for 21 hours at known prices",
    step_name="hour",
    parameters={},
)
_register(
    "ExchangeStationSellback-v0",
    summary="An exchange station with four bars that also sells to the grid",
    step_name="stage",
    parameters={
        "bars": 4,
        "kwh_per_bar": 5.0,
        "bar_price": 1.0,
        "arrival_rates": [4, 9, 2, 1],
        "sellback_share": 0.95,
        "prices": _SELLBACK_PRICES,
    },
)
_register(
    "ExchangeStationMarket-v0",
    summary="An exchange station whose electricity price follows a Markov chain",
    step_name="hour",
    parameters=_MARKET["parameters"],
)
