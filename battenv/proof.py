"""A task's certificate: the tightest bracket that its solvers and proofs give together.

Proofs cost more than policies, so each is made only when a certificate is asked for, and cached.
"""

import time
from abc import ABC, abstractmethod
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import ClassVar, Generic

from .agent import Agent, ProblemT, make_agent, solution_key
from .certificate import Certificate, Contradiction, tightest
from .errors import InputError, SolverError
from .parallel import local_executor
from .parameters import digest
from .problem import Problem, problem_of
from .registry import load_entry
from .solution import Solution, cached_solution, scratch_cache, stored_solution


class Unproved(Exception):
    """A proof does not hold at these parameters. The message names the assumption that fails."""


@dataclass(frozen=True)
class Solvers:
    """What a proof may build on: the problem's solved agents, and workers."""

    problem: Problem
    cache: bool
    executor: Executor

    def agent(self, name: str, **settings: object) -> Agent:
        """A solved agent, whose `certificate` is its solver's own, even for "reference"."""
        if name == "reference":
            name = self.problem.task.reference
        return make_agent(name, self.problem, cache=self.cache, executor=self.executor, **settings)


class Proof(ABC, Generic[ProblemT]):
    """One way to bracket a problem's optimum, which a task lists in `proofs`."""

    #: Raise this when `prove` changes, so that cached proofs are made again.
    revision: ClassVar[int] = 1
    #: The agents that it uses besides the reference. It is made again when one of them changes.
    builds_on: ClassVar[tuple[str, ...]] = ()
    #: False where the upper side is earned by another policy than the reference's.
    brackets_reference: ClassVar[bool] = True
    #: True to set aside the reference solver's own bracket where this proof holds. Two simulated
    #: brackets add their risks, so one that is meant to be tighter on both sides should say so.
    supersedes_solver: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def prove(cls, problem: ProblemT, solvers: Solvers) -> Certificate:
        """The bracket, as `battenv.certificate.bracket` builds it. No executor may change it.

        Raises:
            Unproved: If an assumption fails at these parameters. A solver's `InputError` or
                `SolverError` counts as such a reason too, unless it is a `Contradiction`.
        """


#: Each proof's certificate or, under the fact "unproved", the reason why it has none.
Attempts = dict[type[Proof], Solution]


def _proof_types(problem: Problem, of_reference: bool) -> list[type[Proof]]:
    listed: list[type[Proof]] = [load_entry(entry) for entry in problem.task.proofs]
    return [proof for proof in listed if proof.brackets_reference or not of_reference]


def _proof_key(proof: type[Proof], problem: Problem) -> str:
    source = proof.__module__, proof.__qualname__, proof.revision
    agents = [solution_key(name, problem, {}) for name in ("reference", *proof.builds_on)]
    return f"{proof.__name__}-{digest([source, agents])}"


def _unproved(reason: str) -> Solution:
    return Solution(facts={"unproved": " ".join(reason.split())})


def _outcome(proof: type[Proof], solvers: Solvers) -> Solution:
    try:
        return Solution(certificate=proof.prove(solvers.problem, solvers))
    except Contradiction:
        raise
    except (Unproved, InputError, SolverError) as reason:
        return _unproved(str(reason))


def _attempt(proof: type[Proof], solvers: Solvers) -> Solution:
    """The proof's certificate, or the reason why there is none."""

    def prove() -> Solution:
        started = time.perf_counter()
        outcome = _outcome(proof, solvers)
        seconds = time.perf_counter() - started
        return replace(outcome, seconds=seconds, parameters_hash=solvers.problem.parameters_hash)

    try:
        if solvers.cache:
            return cached_solution(_proof_key(proof, solvers.problem), prove)
        return prove()
    except MemoryError:  # not cached, since another day there may be enough
        return _unproved("the proof ran out of memory")


def _reason(attempt: Solution) -> str:
    if attempt.certificate is None:
        return str(attempt.facts["unproved"])
    return attempt.certificate.note.rpartition("not proved, because ")[2]


def _combined(own: Certificate | None, attempts: Attempts) -> Certificate | None:
    """The tightest proved bracket or, failing one, the solver's estimate with the reasons."""
    proved = {
        proof: attempt.certificate
        for proof, attempt in attempts.items()
        if attempt.certificate is not None and attempt.certificate.is_proof
    }
    if own is not None and own.is_proof:
        together = tightest([own, *proved.values()])  # raises if they contradict each other
        if not any(proof.supersedes_solver for proof in proved):
            return together
    if proved:
        return tightest(list(proved.values()))
    if own is None or not attempts:
        return own
    reasons = dict.fromkeys(_reason(attempt) for attempt in attempts.values())
    remarks = [own.note, f"not proved, because {' and '.join(reasons)}"]
    return replace(own, note="; ".join(filter(None, remarks)))


def _leaves_nothing_to_prove(own: Certificate | None) -> bool:
    """Whether it is exact, or the environment does not draw from the model that proofs are of."""
    return own is not None and (own.kind == "exact" or not own.applies)


def with_proofs(solution: Solution, solvers: Solvers, of_reference: bool = False) -> Solution:
    """The reference's solution, its certificate tightened by the task's proofs.

    Args:
        solution: What the reference's solver gave at its default settings.
        solvers: What the proofs build on.
        of_reference: Whether to leave out proofs whose upper side another policy earns.

    Returns:
        The solution with the task's certificate, and `seconds` that include the proofs.

    Raises:
        SolverError: If two bounds contradict each other.
    """
    if _leaves_nothing_to_prove(solution.certificate):
        return solution
    proofs = _proof_types(solvers.problem, of_reference)
    attempts = {proof: _attempt(proof, solvers) for proof in proofs}
    seconds = solution.seconds + sum(attempt.seconds for attempt in attempts.values())
    return replace(solution, certificate=_combined(solution.certificate, attempts), seconds=seconds)


def proved_certificate(
    own: Certificate | None, solvers: Solvers, of_reference: bool = False
) -> Certificate | None:
    """As `with_proofs`, for the reference solver's `own` certificate alone."""
    return with_proofs(Solution(certificate=own), solvers, of_reference).certificate


def known_certificate(own: Certificate | None, problem: Problem) -> Certificate | None:
    """As `proved_certificate`, from those proofs only that the cache holds already."""
    if _leaves_nothing_to_prove(own):
        return own
    attempts = {}
    for proof in _proof_types(problem, of_reference=False):
        attempt = stored_solution(_proof_key(proof, problem))
        if attempt is not None:
            attempts[proof] = attempt
    return _combined(own, attempts)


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
    solvers = Solvers(problem_of(env), True, executor or local_executor())
    with nullcontext() if cache else scratch_cache():
        own = solvers.agent("reference").solution.certificate  # its tables may be large
        return proved_certificate(own, solvers)
