"""Who pays for a proof, what it adds, and how it fails."""

import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import battenv
from battenv import registry
from battenv.agent import Agent
from battenv.certificate import Certificate, Proved, Simulated, bracket
from battenv.errors import InputError, SolverError
from battenv.proof import Proof, Unproved, known_certificate
from battenv.solution import Solution

ESTIMATE = Certificate(1.0, 3.0, "estimated", note="a grid")
TIGHT = bracket(Proved(1.9, "cuts"), Proved(2.1, "a plan"))
SAMPLE = np.random.default_rng(0).normal(2.0, 0.1, 100)


@pytest.fixture
def make_task(monkeypatch, tmp_path):
    """Registers a borehole task whose solver and one proof give, or raise, what they are told."""
    monkeypatch.setenv("BATTENV_CACHE", str(tmp_path))
    calls = []

    def make(outcome, own=ESTIMATE, **traits):
        class Solver(Agent):
            @classmethod
            def solve(cls, problem, settings, executor):
                calls.append("solve")
                return Solution(certificate=own)

            def act(self, observations):
                return np.zeros((len(observations), len(self.problem.action_names)))

        def prove(cls, problem, solvers):
            calls.append("prove")
            assert solvers.agent("reference").certificate == own
            if isinstance(outcome, Exception):
                raise outcome
            return outcome

        proof = type("Told", (Proof,), {"prove": classmethod(prove), **traits})
        monkeypatch.setitem(sys.modules, "told", SimpleNamespace(Solver=Solver, Told=proof))
        borehole = battenv.get_task("Borehole-v0")
        agents = {"naive": borehole.agents["naive"], "dp": "told:Solver"}
        task = replace(borehole, id="battenv/Told-v0", agents=agents, proofs=("told:Told",))
        monkeypatch.setitem(registry._TASKS, task.id, task)
        return task.make_problem(), calls

    return make


def test_a_proof_is_made_once_and_only_when_a_certificate_is_asked_for(make_task):
    problem, calls = make_task(TIGHT)
    battenv.evaluate("naive", problem, episodes=4)
    reference = battenv.make_agent("reference", problem)
    assert battenv.make_agent("dp", problem).certificate == ESTIMATE
    assert known_certificate(ESTIMATE, problem) == ESTIMATE
    assert calls == ["solve"]
    assert reference.certificate == battenv.certify(problem) == TIGHT
    assert known_certificate(ESTIMATE, problem) == TIGHT
    assert calls == ["solve", "prove"]


def test_without_the_cache_each_is_solved_once_and_nothing_is_kept(make_task, tmp_path):
    problem, calls = make_task(TIGHT)
    assert battenv.certify(problem, cache=False) == TIGHT
    assert calls == ["solve", "prove"]
    assert not list(tmp_path.iterdir())


def test_the_reference_claims_no_upper_side_that_another_policy_earns(make_task):
    problem, _ = make_task(TIGHT, brackets_reference=False)
    assert battenv.certify(problem) == TIGHT
    assert battenv.make_agent("reference", problem).certificate == ESTIMATE


@pytest.mark.parametrize(
    ("outcome", "reason"),
    [
        (Unproved("exports are dearer\nthan imports"), "exports are dearer than imports"),
        (InputError("days would need 9 GiB"), "days would need 9 GiB"),
        (SolverError("an LP is infeasible"), "an LP is infeasible"),
        (MemoryError(), "the proof ran out of memory"),
        (bracket(Proved(0.0, "cuts"), Simulated(SAMPLE[:3], "a")), "3 episodes are fewer than 10"),
    ],
)
def test_a_proof_that_fails_leaves_the_estimate_and_its_reason(make_task, outcome, reason):
    found = battenv.certify(make_task(outcome)[0])
    assert found == replace(ESTIMATE, note=f"a grid; not proved, because {reason}")


def test_a_contradiction_is_never_taken_for_a_reason(make_task):
    with pytest.raises(SolverError) as crossed:
        Certificate(2.0, 1.0, "bounded")
    with pytest.raises(SolverError, match="contradicts"):
        battenv.certify(make_task(crossed.value)[0])
    own = Certificate(2.5, 3.0, "bounded")
    with pytest.raises(SolverError, match="contradicts"):
        battenv.certify(make_task(TIGHT, own, supersedes_solver=True)[0], cache=False)


@pytest.mark.parametrize(("supersedes", "confidence"), [(False, 0.98), (True, 0.99)])
def test_a_proof_that_supersedes_its_solver_keeps_its_confidence(make_task, supersedes, confidence):
    own = bracket(Proved(1.0, "prices"), Simulated(SAMPLE + 0.5, "a policy"))
    better = bracket(Proved(1.9, "cuts"), Simulated(SAMPLE, "a policy, less its luck"))
    problem, _ = make_task(better, own, supersedes_solver=supersedes)
    assert battenv.certify(problem) == replace(better, confidence=confidence)


@pytest.mark.parametrize("own", [Certificate(2.0, 2.0, "exact"), replace(ESTIMATE, applies=False)])
def test_no_proof_is_made_of_an_exact_value_or_of_another_law(make_task, own):
    problem, calls = make_task(TIGHT, own)
    assert battenv.certify(problem) == own
    assert "prove" not in calls


def test_solve_prints_the_tasks_bracket_or_a_named_solvers_with_its_share(make_task, cli):
    problem, calls = make_task(TIGHT)
    proved = cli("solve", "Told-v0", "--no-cache", "--json")
    assert calls == ["solve", "prove"]
    scale = battenv.evaluate("naive", problem)
    assert proved["saving"] == scale.naive - scale.reference > 0
    assert (proved["lower"], proved["upper"], proved["kind"]) == (1.9, 2.1, "bounded")
    assert proved["width_share"] == pytest.approx(0.2 / proved["saving"])
    own = cli("solve", "Told-v0", "--agent", "dp", "--json")
    assert own["kind"] == "estimated"
    assert own["width_share"] == pytest.approx(2.0 / proved["saving"])
    assert cli("solve", "Told-v0", "--json")["seconds"] > own["seconds"]
    assert "% of the saving" in cli("solve", "Told-v0")
    assert cli("solve", "Told-v0", "--agent", "naive", "--json")["width_share"] is None
