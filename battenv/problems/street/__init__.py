"""A street of home batteries, each behind its own meter, under one charge on the street's peak.

It joins the demand charge of Jones and Peet, "Extensions of the Dynamic Programming Framework", to
the envelopes of Yu, "Adaptive Convex Enveloping for Multivariate Convex Dynamic Programming".
"""

from dataclasses import replace

from ...registry import Task, register

_STREET = Task(
    id="battenv/Street-v0",
    summary="Eight homes with batteries, under one charge on the street's peak",
    problem=f"{__name__}.problem:Street",
    agents={
        "naive": "battenv.agents.street.simple:NaiveAgent",
        "rule": "battenv.agents.street.simple:RuleAgent",
        "mpc": "battenv.agents.street.mpc:MpcAgent",
        "scenario-mpc": "battenv.agents.street.mpc:ScenarioMpcAgent",
        "ace-guided": "battenv.agents.street.enveloping:GuidedAgent",
    },
    reference="ace-guided",
    foresight="battenv.agents.street.planning:foresight_costs",
    proofs=("battenv.agents.street.proof:EnvelopeProof",),
    episodes=500,
    step_name="hour",
)

register(_STREET)
register(
    replace(
        _STREET,
        id="battenv/StreetLarge-v0",
        summary="A street of 32 homes",
        parameters={"homes": 32},
        unlisted_agents=("scenario-mpc",),
    )
)
