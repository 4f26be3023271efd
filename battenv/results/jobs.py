"""The single runs that a sweep is made of: each makes one result, here or on a worker."""

import inspect
import os
import re
import shlex
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from ..errors import InputError
from ..evaluation import evaluate
from ..evaluation.generators import borrowed_generators
from ..evaluation.libraries import Foreign
from ..evaluation.loading import Solving, is_builder, player_of
from ..evaluation.player import Player
from ..evaluation.stack import Stack
from ..evaluation.user_code import Sources, importing_afresh, load_object, noting_sources
from ..parallel import InlineExecutor
from ..parameters import digest
from ..registry import load_entry
from .fingerprints import wrappers_fingerprint
from .measuring import assignments, measure
from .record import Result


@dataclass(frozen=True)
class Outcome:
    result: Result
    #: The user's files that the result depends on.
    sources: Sources = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Job:
    """One of a task's own agents. Subclasses make their players in other ways."""

    stack: Stack
    agent: str
    episodes: int
    evaluation_seed: int = 0
    training_seed: int | None = None
    steps: int | None = None
    settings: Mapping[str, Foreign] = field(default_factory=dict)

    @property
    def can_travel(self) -> bool:
        """Whether it may run on a worker. A user's wrappers and objects stay in this process."""
        return self.stack.is_bare

    def identity(self) -> list[object]:
        """What, beside the problem and the episodes, makes this job another."""
        return [self.agent, self.steps, self.settings]

    @cached_property
    def name(self) -> str:
        problem = self.stack.problem
        recipe = [problem.parameters_hash, *self.identity()]
        if not self.stack.is_bare:
            recipe.append(wrappers_fingerprint(self.stack))
        seed = "" if self.training_seed is None else f"_seed{self.training_seed}"
        label = re.sub(r"[^A-Za-z0-9_-]", "-", f"{problem.task.name}_{self.agent[-60:]}{seed}")
        return f"{label}_{digest([recipe, self.episodes, self.evaluation_seed])[:8]}"

    def prepare(self) -> None:
        """Fill the cache with the scale that every job on this problem is scored on."""
        problem, executor = self.stack.problem, InlineExecutor()
        scale = evaluate("naive", problem, self.episodes, self.evaluation_seed, executor=executor)
        _ = scale.foresight

    def run(self, runs_folder: Path) -> Outcome:
        solving = Solving(executor=InlineExecutor(), settings=self.settings)
        return Outcome(self._measured(player_of(self.agent, self.stack, solving)))

    def _measured(self, player: Player) -> Result:
        episodes, seed = self.episodes, self.evaluation_seed
        return measure(player, episodes=episodes, seed=seed, executor=InlineExecutor())[0]


class BaselineJob(Job):
    """Trains one of battenv's own learners."""

    def run(self, runs_folder: Path) -> Outcome:
        folder = runs_folder / self.name
        load_entry("battenv.baselines:train")(
            self.stack.problem,
            self.agent,
            out=folder,
            steps=self.steps,
            seed=self.training_seed,
            **self.settings,
        )
        player = player_of(folder, self.stack)
        return Outcome(self._measured(replace(player, spec=None)))  # its command names no folder


@dataclass(frozen=True, eq=False)
class CodeJob(Job):
    """A user's `module:object`, built for one seed, or a training run's folder."""

    #: Where the sweep was started, which is where `agent` is looked for.
    working_folder: str = field(default_factory=os.getcwd)
    #: What the row is called, if not `agent`.
    label: str | None = None
    #: Whether the user asked for seeds. If not, only code that takes a seed is given one.
    is_seeded: bool = False
    #: The track of an agent that states none itself.
    track: str | None = None

    def identity(self) -> list[object]:
        return [*super().identity(), self.working_folder, self.label, self.track]

    def _found(self) -> tuple[Foreign, Sources]:
        folder = Path(self.working_folder, self.agent)
        if folder.is_dir():
            return folder, {}
        return load_object(self.agent, self.working_folder)

    def _player(self, found: Foreign) -> Player:
        if isinstance(found, Path):
            return player_of(found, self.stack)
        takes_seed = is_builder(found) and "seed" in inspect.signature(found).parameters
        seed = self.training_seed if self.is_seeded or takes_seed else None
        solving = Solving(executor=InlineExecutor(), working_folder=self.working_folder)
        player = player_of(self.agent, self.stack, solving, seed)
        if seed is None:
            return player
        return replace(player, training=replace(player.training, seed=seed))

    def run(self, runs_folder: Path) -> Outcome:
        found, imported = self._found()
        with borrowed_generators(self.training_seed), importing_afresh() as imported_later:
            with noting_sources() as read:
                player = self._player(found)
            training = replace(player.training, track=player.training.track or self.track)
            player = replace(player, name=self.label or player.name, training=training)
            result = self._measured(player)
        imported = imported | imported_later
        # Seeds of one version of the code make one row, and another version makes another.
        code = sorted(each for path, each in imported.items() if path.endswith(".py"))
        series = digest([self.identity()[:3], result.wrappers, code])
        if not isinstance(found, Path):
            result = replace(result, series=series, source=f"{self.agent}, version {series[:6]}")
        return Outcome(result, imported | read)


@dataclass(frozen=True, eq=False)
class TrainerJob(CodeJob):
    """Calls a user's `train(task_id, seed, steps)`, which is `function` or else `agent`."""

    function: Foreign = None
    fingerprint: str = ""

    def identity(self) -> list[object]:
        return [[self.agent, self.fingerprint], *super().identity()[1:]]

    def _found(self) -> tuple[Foreign, Sources]:
        return (self.function, {}) if self.function is not None else super()._found()

    def _arguments(self, train: Foreign) -> dict[str, object]:
        """The keywords for the trainer, once it is known that it takes them."""
        keywords = dict(self.settings)
        if parameters := self.stack.problem.changed_parameters():
            keywords["parameters"] = parameters
        try:
            inspect.signature(train).bind("", 0, 0, **keywords)
        except TypeError:
            call = ", ".join(["task_id", "seed", "steps", *keywords])
            raise InputError(f"trainer {self.agent} must be a function of ({call})") from None
        return keywords

    def _player(self, found: Foreign) -> Player:
        keywords, task_id = self._arguments(found), self.stack.problem.task.id
        started = time.perf_counter(), time.process_time()
        agent = found(task_id, self.training_seed, self.steps, **keywords)
        seconds, cpu_seconds = time.perf_counter() - started[0], time.process_time() - started[1]
        if agent is None:
            raise InputError(f"trainer {self.agent} must return the agent, and returned None")
        player = player_of(agent, self.stack, Solving(executor=InlineExecutor()))
        training = replace(
            player.training,
            seed=self.training_seed,
            steps=self.steps if player.training.steps is None else player.training.steps,
            seconds=seconds,
            cpu_seconds=cpu_seconds,
        )
        return replace(player, name=player.given_name or self.agent, training=training)

    def run(self, runs_folder: Path) -> Outcome:
        outcome, problem = super().run(runs_folder), self.stack.problem
        words = ["battenv", "sweep", problem.task.name, "--trainer", self.agent]
        words += ["--first-seed", str(self.training_seed), "--steps", str(self.steps)]
        words += assignments("--set", problem.changed_parameters())
        words += assignments("--setting", self.settings)
        words += ["--episodes", str(self.episodes), "--out", "sweep"]
        command = shlex.join(words) if self.function is None and self.stack.is_bare else ""
        return replace(outcome, result=replace(outcome.result, command=command))
