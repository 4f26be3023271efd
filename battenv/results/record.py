"""One agent's result on one problem, as a small JSON file."""

import math
import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields
from importlib.resources import files
from itertools import count
from pathlib import Path
from typing import Any, Self, get_args

import numpy as np

from ..arrays import Floats
from ..certificate import Certificate
from ..errors import InputError
from ..evaluation.entry import TRACKS
from ..files import store
from ..parameters import (
    Parameters,
    array,
    check_array,
    check_number,
    checked,
    choice,
    digest,
    flag,
    integer,
    number,
)
from ..registry import NAMESPACE, Objective, load_entry

MAX_BYTES = 64 * 2**20
#: The shares of episodes that `cost_quantiles` lie above.
QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
EPISODE_RESAMPLES = 400
#: Begins the `source` of an object, which has none but its place in a list.
ENTRY_PREFIX = "entry "
_FURTHER_IDENTITY = (
    "wrappers",
    "series",
    "member",
    "training_budget",
    "training_parameters",
)
_SINCE_FORMAT_2 = ("source", "help", "track", "milestones", "score_errors", *_FURTHER_IDENTITY)
_ANY_SIZE: dict[str, Any] = {"at_least": -1e300, "at_most": 1e300}


def _text(name: str, value: object) -> str:
    if not isinstance(value, str) or not value.isprintable():
        raise InputError(f"{name} must be one line of text")
    return value


def _table(name: str, value: object) -> dict[str, object]:
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a JSON object")
    return value


def _lines(name: str, value: object) -> list[str]:
    if not isinstance(value, list):
        raise InputError(f"{name} must be a list")
    return [_text(name, each) for each in value]


def _figure(name: str, value: object) -> float:
    """A number, where null stands for one that is not defined."""
    is_missing = value is None or (isinstance(value, float) and math.isnan(value))
    return math.nan if is_missing else check_number(name, value, **_ANY_SIZE)


def _interval(name: str, value: object) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"{name} must be two numbers")
    return _figure(name, value[0]), _figure(name, value[1])


def _series(name: str, value: object) -> dict[str, Floats]:
    entries = _table(name, value).items()
    return {_text(name, key): check_array(name, item, **_ANY_SIZE) for key, item in entries}


def _certificate(name: str, value: object) -> Certificate:
    return value if isinstance(value, Certificate) else Certificate.from_json(_table(name, value))


@dataclass(frozen=True, eq=False)
class Result(Parameters):
    """What was run, what it cost, and the scale that it was scored on."""

    env: str = checked("", _text)
    #: Those that differ from the task's.
    parameters: dict[str, Any] = checked(dict, _table)
    parameters_hash: str = checked("", _text)
    agent: str = checked("", _text)
    settings: dict[str, Any] = checked(dict, _table)
    #: Of a trained agent only: its seed and budget, and rows of steps and objective.
    training_seed: int | None = integer(None, at_least=0)
    training_steps: int | None = integer(None, at_least=0)
    cpu_seconds: float | None = number(None, at_least=0)
    curve: Floats | None = array(None, ndim=2, **_ANY_SIZE)

    episodes: int = integer(1, at_least=1)
    evaluation_seed: int = integer(0, at_least=0)
    statistic: Objective = choice("mean", get_args(Objective))
    objective: float = number(0.0, **_ANY_SIZE)
    stderr: float = checked(math.nan, _figure)
    score: float = checked(math.nan, _figure)
    score_ci: tuple[float, float] = checked((math.nan, math.nan), _interval)
    cost_quantiles: Floats = array(np.zeros(len(QUANTILES)), **_ANY_SIZE)
    #: The first episode's infos over its first `trace_steps`, averaged in equal blocks.
    trace: dict[str, Floats] = checked(dict, _series)
    trace_steps: int = integer(0, at_least=0)

    naive: float = number(0.0, **_ANY_SIZE)
    reference: float = number(0.0, **_ANY_SIZE)
    reference_agent: str = checked("", _text)
    reference_is_optimal: bool = flag(True)
    certificate: Certificate | None = checked(None, _certificate)
    foresight: float | None = number(None, **_ANY_SIZE)

    #: Wall time to solve or train, to evaluate, and for one decision on one observation.
    seconds: float = number(0.0, at_least=0)
    evaluation_seconds: float = number(0.0, at_least=0)
    decision_seconds: float = number(0.0, at_least=0)
    command: str = checked("", _text)
    battenv_version: str = checked("", _text)

    #: What the agent acted through, innermost first, and the aids that it learned with.
    wrappers: list[str] = checked(list, _lines)
    help: list[str] = checked(list, _lines)
    #: Of a learner that says which: `plain` or `assisted`.
    track: str | None = choice(None, TRACKS)
    #: Rows of steps and score, for the policies that its training kept on the way.
    milestones: Floats | None = array(None, ndim=2, **_ANY_SIZE)
    #: How far the score moves on each resample of the episodes. A table's results share those.
    score_errors: Floats | None = array(None, **_ANY_SIZE)
    #: The name, folder or code that the agent came from.
    source: str = checked("", _text)
    #: Results with one series make one row. `member` numbers those that came in one list.
    series: str = checked("", _text)
    member: int | None = integer(None, at_least=0)
    #: Of an interrupted run only: the steps that it was meant to have.
    training_budget: int | None = integer(None, at_least=0)
    #: Of an agent trained on another problem only: how that one differed from the task's.
    training_parameters: dict[str, object] | None = checked(None, _table)

    def check(self) -> None:
        if self.curve is not None and self.curve.shape[1] != 2:
            raise InputError("curve must have rows of steps and objective")
        if len(self.cost_quantiles) != len(QUANTILES):
            raise InputError(f"cost_quantiles must be {len(QUANTILES)} numbers")
        if self.milestones is not None and self.milestones.shape[1] != 2:
            raise InputError("milestones must have rows of steps and score")
        if self.score_errors is not None and len(self.score_errors) != EPISODE_RESAMPLES:
            raise InputError(f"score_errors must be {EPISODE_RESAMPLES} numbers")
        if self.training_budget is not None and self.training_steps is None:
            raise InputError("training_budget needs training_steps")

    @property
    def is_trained(self) -> bool:
        return self.training_seed is not None or self.training_steps is not None

    def is_same_as(self, other: "Result") -> bool:
        """Whether the two are one result, made twice or read twice."""
        is_other_entry = self.source != other.source and self.source.startswith(ENTRY_PREFIX)
        return (
            self.file_name == other.file_name
            and (self.track, self.help) == (other.track, other.help)
            and self.battenv_version == other.battenv_version
            and math.isclose(self.objective, other.objective, rel_tol=1e-9)
            and not is_other_entry
        )

    @property
    def file_name(self) -> str:
        """The same for the same run, and safe whatever the agent is called."""
        identity = [
            self.parameters_hash,
            self.agent,
            self.settings,
            self.training_steps,
            self.episodes,
            self.evaluation_seed,
        ]
        if any(getattr(self, name) not in (None, "", []) for name in _FURTHER_IDENTITY):
            identity += [getattr(self, name) for name in _FURTHER_IDENTITY]
        seed = "" if self.training_seed is None else f"_seed{self.training_seed}"
        name = f"{self.env.removeprefix(f'{NAMESPACE}/')[:60]}_{self.agent[:60]}{seed}"
        return f"{re.sub(r'[^A-Za-z0-9_-]', '-', name)}_{digest(identity)[:8]}.json"

    def to_json(self) -> dict[str, Any]:
        certificate = self.certificate and asdict(self.certificate)
        return {**super().to_json(), "certificate": certificate}

    def save(self, path: store.PathLike) -> None:
        store.save_json(path, "result", store.without_nan(self.to_json()))

    def keep(self, path: store.PathLike) -> Path:
        """Save under this path or, if another result has it, under the next free one beside it."""
        path = first = Path(path)
        for attempt in count(2):
            try:
                is_taken = not self.is_same_as(Result.load(path))
            except InputError:  # missing or damaged
                is_taken = False
            if not is_taken:
                break
            path = first.with_stem(f"{first.stem}-{attempt}")
        self.save(path)
        return path

    @classmethod
    def load(cls, path: store.PathLike) -> Self:
        content = store.load_json(path, "result", MAX_BYTES)
        with store.reading(path, "result"):
            try:
                names = [field.name for field in fields(cls)]
                stored = [name for name in names if name in content or name not in _SINCE_FORMAT_2]
                values = {name: content[name] for name in stored}
                if "track" not in values:
                    values |= _track_in_format_1(cls(**values))
                return cls(**values)
            except InputError as error:
                raise InputError(f"{path}: {error}") from None


def _track_in_format_1(result: Result) -> dict[str, object]:
    """Every learner in format 1 is a run of `battenv train`, and all of those were assisted."""
    if result.training_seed is None:
        return {}
    named = re.search(r" --algo (ppo|sac|td3) ", result.command)
    algo = named[1] if named else result.agent.partition(" ")[0]
    try:
        aids = load_entry("battenv.baselines:help_used")(algo, result.settings)
    except InputError:  # its maker renamed it, and it has no command
        aids = []
    return {"track": "assisted", "help": aids}


def _result_files(path: Path) -> Iterator[Path]:
    if not path.is_dir():
        yield path
        return
    folder = path / "results" if (path / "results").is_dir() else path
    found = sorted(folder.glob("*.json"))
    if not found:
        raise InputError(f"{path} holds no results")
    yield from found


def load_results(path: store.PathLike) -> list[Result]:
    """Read stored results.

    Args:
        path: A result's file, a folder of them, or a folder with them in its subfolder `results`.

    Returns:
        The results, in the order of their files' names, as `leaderboard` takes them.

    Raises:
        InputError: If there is none, or a file is damaged or from a later release.
    """
    return [Result.load(file) for file in _result_files(Path(path))]


def published_results() -> list[Result]:
    """The results that ship with battenv."""
    return load_results(str(files("battenv.baselines") / "published"))
