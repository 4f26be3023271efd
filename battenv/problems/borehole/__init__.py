"""Seasonal heat storage in the ground, with a heat pump whose COP follows its temperature.

After Hohmann, Warrington and Lygeros, "A Moment and Sum-of-Squares Extension of Dual Dynamic
Programming with Application to Nonlinear Energy Storage Problems".
"""

from ...registry import Task, register

_PROBLEM = f"{__name__}.problem:Borehole"
_AGENTS = {
    "naive": "battenv.agents.borehole.simple:NaiveAgent",
    "rule": "battenv.agents.borehole.simple:RuleAgent",
    "moment-ddp": "battenv.agents.borehole.moment:MomentDdpAgent",
}

register(
    Task(
        id="battenv/Borehole-v0",
        summary="A year of heating and cooling with one borehole, a heat pump, boiler and chiller",
        problem=_PROBLEM,
        agents={**_AGENTS, "dp": "battenv.agents.borehole.dp:DpAgent"},
        reference="dp",
        step_name="month",
        proofs=("battenv.agents.borehole.proof:CutsUnderDp",),
    )
)
register(
    Task(
        id="battenv/BoreholeField-v0",
        summary="A year of heating and cooling with three boreholes that share the demand",
        problem=_PROBLEM,
        parameters={"boreholes": 3},
        agents=_AGENTS,
        reference="moment-ddp",
        step_name="month",
    )
)
