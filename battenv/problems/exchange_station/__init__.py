"""A station that swaps drivers' used batteries for full ones, and chooses when to charge them.

After Yu, "Adaptive Convex Enveloping for Multivariate Convex Dynamic Programming".
"""

import json
from pathlib import Path
from typing import Any

from ...registry import Task, register

_SHARED: dict[str, Any] = {
    "problem": f"{__name__}.problem:ExchangeStation",
    "agents": {
        "naive": "battenv.agents.exchange_station.simple:NaiveAgent",
        "rule": "battenv.agents.exchange_station.simple:RuleAgent",
        "ace-guided": "battenv.agents.exchange_station.enveloping:GuidedAgent",
        "ace": "battenv.agents.exchange_station.enveloping:AceAgent",
        "dp": "battenv.agents.exchange_station.dp:DpAgent",
    },
    "reference": "ace-guided",
    "unlisted_agents": ("ace", "dp"),
    "foresight": "battenv.agents.exchange_station.foresight:foresight_costs",
}
# Written by scripts/fit_exchange_station.py.
_MARKET = json.loads(Path(__file__).with_name("market.json").read_text())

register(
    Task(
        id="battenv/ExchangeStation-v0",
        summary="A station with 100 batteries of three bars, for 21 hours at known prices",
        **_SHARED,
    )
)
register(
    Task(
        id="battenv/ExchangeStationSellback-v0",
        summary="An exchange station with four bars that also sells to the grid",
        parameters={
            "bars": 4,
            "kwh_per_bar": 5.0,
            "bar_price": 1.0,
            "arrival_rates": [4, 9, 2, 1],
            "sellback_share": 0.95,
            "prices": [
                0.02, 0.03, 0.08, 0.1, 0.13, 0.1, 0.08, 0.1, 0.13, 0.13, 0.1, 0.1, 0.12, 0.13,
                0.17, 0.2, 0.2, 0.25, 0.25, 0.15, 0.13, 0.12, 0.12, 0.1, 0.1, 0.07, 0.05, 0.02,
            ],
        },
        **_SHARED,
    )
)  # fmt: skip
register(
    Task(
        id="battenv/ExchangeStationMarket-v0",
        summary="An exchange station whose electricity price follows a Markov chain",
        parameters=_MARKET["parameters"],
        **_SHARED,
    )
)
