"""The default streets' envelopes, which scripts/solve_streets.py makes."""

from dataclasses import replace
from pathlib import Path

from battenv.parameters import digest
from battenv.problems.street.problem import Street
from battenv.solution import Solution

_FOLDER = Path(__file__).parent


def shipped_path(problem: Street) -> Path:
    return _FOLDER / f"street-{problem.parameters.homes}.npz"


def _made_for(problem: Street, revision: int) -> str:
    # Not the problem's own hash: that holds the task's id, and either task can be either street.
    return digest([problem.parameters, revision])


def ship(problem: Street, revision: int, solution: Solution) -> None:
    """Write a solution, which an agent of this revision made, into the package."""
    facts = solution.facts | {"made_for": _made_for(problem, revision)}
    replace(solution, facts=facts).save(shipped_path(problem))


def shipped_solution(problem: Street, revision: int) -> Solution | None:
    """The solution in the package, if there is one for just these parameters and this revision."""
    if not shipped_path(problem).exists():
        return None
    solution = Solution.load(shipped_path(problem))
    if solution.facts["made_for"] != _made_for(problem, revision) or solution.certificate is None:
        return None
    note = solution.certificate.note.replace("envelopes", "shipped envelopes", 1)
    return replace(solution, certificate=replace(solution.certificate, note=note))
