"""A task's certificate: the tightest bracket that its solvers and proofs give together.

Proofs cost more than policies, so each is made only when a certificate is asked for, and cached.
"""

import time
from abc import ABC, abstractmethod
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import ClassVar, Generic

from .agent import Agent, ProblemT, make_agent, solution_key
from .certificate import Certificate, tightest
from .parallel import local_executor
from .parameters import digest
from .problem import Problem, problem_of
from .registry import load_entry
from .solution import Solution, cached_solution, stored_solution


class Unproved(Exception):
    """A proof does not hold at these parameters. The message names the assumption that fails."""


@dataclass(frozen=True)
class Solvers:
    """What a proof may build on: the problem's solved agents, and workers."""

    problem: Problem
    cache: bool
    executor: Executor

    def agent(self, name: str, **settings: object) -> Agent:
        """A solved agent. Its solver's own certificate is `solution.certificate`."""
        return make_agent(name, self.problem, cache=self.cache, executor=self.executor, **settings)


class Proof(ABC, Generic[ProblemT]):
    """One way to bracket a problem's optimum, which a task lists in `proofs`."""

    #: Raise this when `prove` changes, so that cached proofs are made again.
    revision: ClassVar[int] = 1
    #: False where the upper side is earned by another policy than the reference's.
    brackets_reference: ClassVar[bool] = True

    @classmethod
    @abstractmethod
    def prove(cls, problem: ProblemT, solvers: Solvers) -> Certificate:
        """An `exact` or `bounded` certificate, or `Unproved`. No executor may change it."""


def _proof_types(problem: Problem, of_reference: bool) -> list[type[Proof]]:
    listed: list[type[Proof]] = [load_entry(entry) for entry in problem.task.proofs]
    return [proof for proof in listed if proof.brackets_reference or not of_reference]


def _proof_key(proof: type[Proof], problem: Problem) -> str:
    source = proof.__module__, proof.__qualname__, proof.revision
    return f"{proof.__name__}-{digest([source, solution_key('reference', problem, {})])}"


def _attempt(proof: type[Proof], solvers: Solvers) -> Solution:
    """The proof's certificate, or the reason why there is none."""

    def prove() -> Solution:
        started = time.perf_counter()
        try:
            outcome = Solution(certificate=proof.prove(solvers.problem, solvers))
        except Unproved as reason:
            outcome = Solution(facts={"unproved": str(reason)})
        seconds = time.perf_counter() - started
        return replace(outcome, seconds=seconds, parameters_hash=solvers.problem.parameters_hash)

    return cached_solution(_proof_key(proof, solvers.problem), prove) if solvers.cache else prove()


def _combined(own: Certificate | None, attempts: list[Solution]) -> Certificate | None:
    """The tightest proved bracket or, failing one, the solver's estimate with the reasons."""
    candidates = [own, *(attempt.certificate for attempt in attempts)]
    proved = [each for each in candidates if each is not None and each.is_proof]
    if proved:
        return tightest(proved)
    reasons = [attempt.facts["unproved"] for attempt in attempts if attempt.certificate is None]
    if own is None or not own.applies or not reasons:
        return own
    return replace(own, note=f"{own.note}; not proved, because {' and '.join(reasons)}")


def proved_certificate(
    own: Certificate | None, solvers: Solvers, of_reference: bool = False
) -> Certificate | None:
    """The reference solver's `own` certificate, tightened by the task's proofs."""
    if own is not None and own.is_proof and own.kind == "exact":
        return own
    proofs = _proof_types(solvers.problem, of_reference)
    return _combined(own, [_attempt(proof, solvers) for proof in proofs])


def known_certificate(own: Certificate | None, problem: Problem) -> Certificate | None:
    """As `proved_certificate`, from those proofs only that the cache holds already."""
    keys = (_proof_key(proof, problem) for proof in _proof_types(problem, of_reference=False))
    return _combined(own, [attempt for key in keys if (attempt := stored_solution(key))])


def certify(
    env: object, *, cache: bool = True, executor: Executor | None = None
) -> Certificate | None:
    """What is proved about a task's optimum: the tightest bracket that any of its solvers gives.

    Args:
        env: An environment, or its id.
        cache: Whether to read and keep solutions and proofs.
        executor: Runs parallel work; by default, local processes.

    Returns:
        An `exact` or `bounded` certificate. Where no proof holds, an `estimated` one whose note
        names the assumption that fails, or None if the reference does not estimate the optimum.

    Raises:
        InputError: If `env` is not a battenv environment, or is too large to solve.
        SolverError: If a solver fails, or two bounds contradict each other.
    """
    solvers = Solvers(problem_of(env), cache, executor or local_executor())
    return proved_certificate(solvers.agent("reference").solution.certificate, solvers)
