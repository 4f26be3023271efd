"""A training run's folder, and the agent that it holds."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

from battenv.agent import Agent
from battenv.arrays import Floats, Observations
from battenv.errors import InputError
from battenv.files import store
from battenv.parameters import Parameters, checked, choice, flag, integer, number
from battenv.problem import Problem
from battenv.registry import tasks
from battenv.simulation.seeds import MAX_SEED
from battenv.solution import Solution

from .network import Network
from .settings import ALGORITHMS, SETTINGS_TYPES

RUN_FILE, POLICY_FILE, CHECKPOINT_FILE = "run.json", "policy.npz", "checkpoint.npz"


def _of_type(kind: type) -> Any:
    def check(name: str, value: Any) -> Any:
        if not isinstance(value, kind):
            raise InputError(f"{name} must be a {kind.__name__}")
        return value

    return checked(kind, check)


@dataclass(frozen=True, eq=False)
class Run(Parameters):
    """What was trained and how far it got. `train` makes it again from these fields."""

    env: str = _of_type(str)
    #: Those that differ from the task's.
    parameters: dict[str, Any] = _of_type(dict)
    parameters_hash: str = _of_type(str)
    algo: str = choice("ppo", ALGORITHMS)
    seed: int = integer(0, at_least=0, at_most=MAX_SEED)
    #: The budget. Training ends with the first rollout that reaches it.
    steps: int = integer(1, at_least=1)
    #: All of them, defaults included.
    settings: dict[str, Any] = _of_type(dict)

    steps_done: int = integer(0, at_least=0)
    seconds: float = number(0.0, at_least=0)
    cpu_seconds: float = number(0.0, at_least=0)
    finished: bool = flag(False)
    #: Pairs of steps and the deterministic policy's objective on fixed tuning episodes.
    curve: list[list[float]] = _of_type(list)

    def check(self) -> None:
        for point in self.curve:
            is_pair = isinstance(point, list) and len(point) == 2
            if not is_pair or not all(isinstance(value, int | float) for value in point):
                raise InputError("curve must be pairs of numbers")

    def differences(self, other: "Run") -> list[str]:
        """What makes this another run than `other`, the weightiest first."""
        for name in ("env", "algo", "seed", "steps"):
            if getattr(self, name) != getattr(other, name):
                return [f"{name} {getattr(self, name)}, not {getattr(other, name)}"]
        found = ["other parameters"] * (self.parameters_hash != other.parameters_hash)
        # A setting that is newer than this run had its default there.
        used = SETTINGS_TYPES[self.algo]().to_json() | self.settings
        pairs = ((name, used.get(name), value) for name, value in other.settings.items())
        return found + [f"{name} {own}, not {asked}" for name, own, asked in pairs if own != asked]

    @classmethod
    def from_json(cls, content: dict[str, Any], path: Path) -> Self:
        with store.reading(path, "run"):
            try:
                return cls(**{field.name: content[field.name] for field in fields(cls)})
            except InputError as error:
                raise InputError(f"{path}: {error}") from None


class TrainedAgent(Agent):
    """A trained policy's deterministic action, for raw observations. It needs no torch."""

    def __init__(self, problem: Problem, run: Run, network: Network) -> None:
        super().__init__(problem, run.settings, Solution(seconds=run.seconds))
        self.run, self.network = run, network

    def act(self, observations: Observations) -> Floats:
        return self.network(observations)


def read_run(folder: Path) -> Run:
    return Run.from_json(store.load_json(folder / RUN_FILE, "run"), folder / RUN_FILE)


def write_policy(folder: Path, network: Network) -> None:
    store.save_archive(folder / POLICY_FILE, "policy", *network.stored())


def write_run(folder: Path, run: Run) -> None:
    store.save_json(folder / RUN_FILE, "run", run.to_json())


def read_agent(folder: Path, run: Run, problem: Problem) -> TrainedAgent:
    header, arrays = store.load_archive(folder / POLICY_FILE, "policy")
    sizes = len(problem.observation_names), len(problem.action_names)
    with store.reading(folder / POLICY_FILE, "policy"):
        return TrainedAgent(problem, run, Network.from_stored(header, arrays, *sizes))


def load_run(folder: store.PathLike) -> TrainedAgent:
    """The agent that `train` left in a folder, even if the run is unfinished."""
    folder = Path(folder)
    if not (folder / RUN_FILE).is_file():
        raise InputError(f"{folder} is not a training run: it holds no {RUN_FILE}")
    run = read_run(folder)
    if not run.steps_done:
        raise InputError(f"{folder} has no checkpoint yet: run the same training again")
    # A run is data from anywhere, so its id may not name a module to import.
    task = next((task for task in tasks() if task.id == run.env), None)
    if task is None:
        raise InputError(f"{folder} was trained on {run.env!r}: import what registers that task")
    return read_agent(folder, run, task.make_problem(**run.parameters))
