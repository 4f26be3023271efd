"""The street's proof, which a score does not wait for."""

from typing import cast

from battenv.certificate import Certificate
from battenv.problems.street.problem import Street
from battenv.proof import Proof, Solvers

from .bracket import CERTIFYING_EPISODES, envelope_bracket
from .enveloping import GuidedAgent


class EnvelopeProof(Proof[Street]):
    """Plays the reference, unless its envelopes shipped with their bracket."""

    supersedes_solver = True

    @classmethod
    def prove(cls, problem: Street, solvers: Solvers) -> Certificate:
        agent = cast(GuidedAgent, solvers.agent("reference"))
        if agent.certificate is not None and agent.certificate.is_proof:
            return agent.certificate
        return envelope_bracket(
            agent, agent.statement, agent.envelopes, CERTIFYING_EPISODES, solvers.executor
        )
