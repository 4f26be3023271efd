"""A training run's folder, and the agent that it holds."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

from battenv.agent import Agent
from battenv.arrays import Floats, Observations
from battenv.errors import InputError
from battenv.files import store
from battenv.parameters import Parameters, checked, choice, digest, flag, integer, number
from battenv.problem import Problem
from battenv.registry import tasks
from battenv.simulation.seeds import MAX_SEED
from battenv.solution import Solution

from .algorithms import ALGORITHMS, Track, help_used, track_of, with_defaults
from .network import Network

RUN_FILE, POLICY_FILE, CHECKPOINT_FILE = "run.json", "policy.npz", "checkpoint.npz"
#: Stands for `RUN_FILE` in a milestone's folder, which a search for runs should not find.
MILESTONE_FILE = "milestone.json"
#: A run keeps its policy as it stood at each of these steps that its budget reaches.
MILESTONES = (100_000, 1_000_000, 10_000_000)


def _of_type(kind: type) -> Any:
    def check(name: str, value: object) -> object:
        if not isinstance(value, kind):
            raise InputError(f"{name} must be a {kind.__name__}")
        return value

    return checked(kind, check)


@dataclass(frozen=True, eq=False)
class Run(Parameters):
    """What was trained and how far it got. `train` makes it again from these fields."""

    env: str = _of_type(str)
    #: Those that differ from the task's.
    parameters: dict[str, object] = _of_type(dict)
    parameters_hash: str = _of_type(str)
    algo: str = choice("ppo", ALGORITHMS)
    seed: int = integer(0, at_least=0, at_most=MAX_SEED)
    #: The budget. Training ends with the first rollout that reaches it, or with the last
    #: generation that fits in it.
    steps: int = integer(1, at_least=1)
    #: One that is left out has its default.
    settings: dict[str, object] = _of_type(dict)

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

    @property
    def track(self) -> Track:
        """Where a leaderboard lists it: "plain" or "assisted"."""
        return track_of(self.algo)

    @property
    def help(self) -> list[str]:
        """A short phrase for each kind of help that it had; none if it is plain."""
        return help_used(self.algo, self.settings)

    @property
    def label(self) -> str:
        """A name, fit for a folder, that no other run has."""
        task = self.env.rpartition("/")[2]
        recipe = digest([self.parameters_hash, self.steps, self.settings])
        return f"{task}-{self.algo}-{self.seed}-{recipe[:8]}"

    def differences(self, other: "Run") -> list[str]:
        """What makes this another run than `other`, the weightiest first."""
        for name in ("env", "algo", "seed", "steps"):
            if getattr(self, name) != getattr(other, name):
                return [f"{name} {getattr(self, name)}, not {getattr(other, name)}"]
        found = [] if self.parameters_hash == other.parameters_hash else ["other parameters"]
        own = with_defaults(self.algo, self.settings)
        for name, asked in with_defaults(other.algo, other.settings).items():
            if own.get(name) != asked:
                found.append(f"{name} {own.get(name)}, not {asked}")
        return found

    @classmethod
    def from_json(cls, content: Mapping[str, object], path: Path) -> Self:
        with store.reading(path, "run"):
            try:
                return cls.from_values({field.name: content[field.name] for field in fields(cls)})
            except InputError as error:
                raise InputError(f"{path}: {error}") from None


class TrainedAgent(Agent[Problem, Any]):
    """A trained policy's deterministic action, for raw observations. It needs no torch.

    Its `settings` are the run's, as a dictionary.
    """

    def __init__(self, problem: Problem, run: Run, network: Network) -> None:
        super().__init__(problem, run.settings, Solution(seconds=run.seconds))
        self.run, self.network = run, network

    def act(self, observations: Observations) -> Floats:
        return self.network(observations)


def milestone_folder(folder: Path, steps: int) -> Path:
    return folder / f"at-{steps}"


def read_run(folder: Path) -> Run:
    """The run in a run's folder or a milestone's."""
    for path in (folder / RUN_FILE, folder / MILESTONE_FILE):
        if path.is_file():
            return Run.from_json(store.load_json(path, "run"), path)
    raise InputError(f"{folder} is not a training run: it holds no {RUN_FILE}")


def write_policy(folder: Path, network: Network) -> None:
    store.save_archive(folder / POLICY_FILE, "policy", *network.stored())


def write_run(folder: Path, run: Run) -> None:
    store.save_json(folder / RUN_FILE, "run", run.to_json())


def write_milestone(folder: Path, steps: int, run: Run, network: Network) -> None:
    write_policy(milestone_folder(folder, steps), network)
    store.save_json(milestone_folder(folder, steps) / MILESTONE_FILE, "run", run.to_json())


def read_agent(folder: Path, run: Run, problem: Problem) -> TrainedAgent:
    header, arrays = store.load_archive(folder / POLICY_FILE, "policy")
    sizes = len(problem.observation_names), len(problem.action_names)
    with store.reading(folder / POLICY_FILE, "policy"):
        return TrainedAgent(problem, run, Network.from_stored(header, arrays, *sizes))


def load_run(folder: store.PathLike) -> TrainedAgent:
    """The agent that `train` left in a folder, even if the run is unfinished.

    Args:
        folder: A run's folder, or that of one of its milestones.

    Returns:
        The agent, on the problem that it was trained on.

    Raises:
        InputError: If the folder holds no policy, is damaged, or is of an unregistered task.
    """
    folder = Path(folder)
    run = read_run(folder)
    if not run.steps_done:
        raise InputError(f"{folder} has no checkpoint yet: run the same training again")
    # A run is data from anywhere, so its id may not name a module to import.
    task = next((task for task in tasks() if task.id == run.env), None)
    if task is None:
        raise InputError(f"{folder} was trained on {run.env!r}: import what registers that task")
    return read_agent(folder, run, task.make_problem(**run.parameters))


def load_milestones(folder: store.PathLike) -> dict[int, TrainedAgent]:
    """The policies that a run kept on its way.

    Args:
        folder: A run's folder.

    Returns:
        An agent for each of `MILESTONES` that the run has passed, by its steps. A plain run's is
        the finished run that this budget gives. An assisted run's is an unfinished one, because
        its learning rate follows the whole budget.

    Raises:
        InputError: If the folder is no run, or is damaged.
    """
    folder = Path(folder)
    budget = read_run(folder).steps
    kept = {steps: milestone_folder(folder, steps) for steps in MILESTONES if steps <= budget}
    return {
        steps: load_run(path) for steps, path in kept.items() if (path / MILESTONE_FILE).is_file()
    }
