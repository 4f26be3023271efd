"""A battery at a real site: its meter readings, replayed by billing month under its tariff."""

from ...registry import Task, register

register(
    Task(
        id="battenv/Site-v0",
        summary="A battery behind your own meter file and tariff, a billing month at a time",
        problem=f"{__name__}.problem:Site",
        agents={
            "naive": "battenv.agents.site.simple:NaiveAgent",
            "rule": "battenv.agents.site.simple:RuleAgent",
            "mpc": "battenv.agents.site.mpc:MpcAgent",
            "scenario-mpc": "battenv.agents.site.mpc:ScenarioMpcAgent",
            "stochastic": "battenv.agents.site.stochastic:StochasticAgent",
        },
        reference="stochastic",
        reference_is_optimal=False,
        step_name="interval",
        foresight="battenv.agents.site.foresight:foresight_costs",
        foresight_plan="battenv.agents.site.foresight:month_foresight",
        fit=f"{__name__}.parameters:fit_site",
        unlisted_agents=("scenario-mpc",),
    )
)

register(
    Task(
        id="battenv/Site-v1",
        summary="Your own site, with wear, a reserve, limits on exports and day-ahead prices",
        problem=f"{__name__}.v1.problem:SiteV1",
        agents={
            "naive": "battenv.agents.site.v1.agents:NaiveAgent",
            "rule": "battenv.agents.site.v1.agents:RuleAgent",
            "mpc": "battenv.agents.site.v1.agents:MpcAgent",
            "stochastic": "battenv.agents.site.v1.agents:StochasticAgent",
        },
        reference="stochastic",
        reference_is_optimal=False,
        step_name="interval",
        foresight="battenv.agents.site.v1.foresight:foresight_costs",
        foresight_plan="battenv.agents.site.v1.foresight:record_foresight",
        fit=f"{__name__}.parameters:fit_site",
    )
)
