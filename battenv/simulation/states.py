"""Setting the states that `reset(options={"state": ...})` names."""

from collections.abc import Mapping
from reprlib import repr as short_repr
from weakref import WeakKeyDictionary

import numpy as np

from ..arrays import Floats, Integers, Keys
from ..errors import InputError, unknown_name
from ..noise import episode_keys
from ..parameters import check_array
from ..problem import COST, ENDED, Limits, Problem, StateChange

#: For a problem that declares no limits: the most episodes, and steps in all, to find them from.
SURVEY_EPISODES, SURVEY_STEPS = 4096, 2_000_000
_FEWEST_SURVEY_EPISODES = 8
_LARGEST = 1e30  # within float32, and past any limit on parameters, whose products states are
_SURVEYED = " (as in simulated episodes; the problem's state_limits can allow more)"

_SURVEYS: WeakKeyDictionary[Problem, dict[str, Limits]] = WeakKeyDictionary()


def given_states(
    problem: Problem, given: object, size: int, rows: Integers | slice
) -> dict[str, Floats]:
    """The user's values by name, for these rows of a batch of `size` episodes."""
    if not isinstance(given, Mapping):
        raise InputError(f"state must be a dict of names and values, got {short_repr(given)}")
    states = {}
    for name, value in given.items():
        if name not in problem.state_names:
            raise unknown_name("state", name, problem.state_names)
        if value is None or isinstance(value, str | bytes | bool):
            raise InputError(f"state {name} must be a number, got {short_repr(value)}")
        values = check_array(
            f"state {name}", value, ndim=(0, 1), at_least=-_LARGEST, at_most=_LARGEST
        )
        if values.shape not in ((), (size,)):
            raise InputError(
                f"state {name} must be one number, or one for each environment ({size}), "
                f"got {values.size}"
            )
        states[name] = np.broadcast_to(values, size)[rows]
    return states


def set_states(problem: Problem, state: Floats, keys: Keys, given: Mapping[str, Floats]) -> None:
    """Write the given values into fresh states, and make the rest agree with them.

    Raises:
        InputError: A value is outside its limits or contradicts another. `state` is then spoilt.
    """
    change = StateChange(problem.state_names, state, keys, given)
    declared = problem.state_limits()
    for name, values in given.items():
        change[name][:] = values
        if name in declared:
            _check(change, name, declared[name])
        else:
            _check(change, name, _surveyed_limits(problem)[name], _SURVEYED)
    problem.complete_state(change)
    for name, limits in declared.items():
        if name not in given:
            _check(change, name, limits, f" (it follows from {', '.join(given)})")


def _check(change: StateChange, name: str, limits: Limits, reason: str = "") -> None:
    values = change[name]
    if not np.isfinite(values).all():
        raise InputError(f"state {name} must be finite{reason}")
    fractional = values != np.rint(values)
    if limits.whole and fractional.any():
        raise InputError(
            f"state {name} must be a whole number{reason}, got {values[fractional][0]}"
        )
    change.limit(name, limits.low, limits.high, reason)


def _surveyed_limits(problem: Problem) -> dict[str, Limits]:
    if problem not in _SURVEYS:
        _SURVEYS[problem] = _survey(problem)
    return _SURVEYS[problem]


def _survey(problem: Problem) -> dict[str, Limits]:
    """The range of each state in running episodes, under random and under extreme actions."""
    kernels, model, generator = type(problem), problem.model, np.random.default_rng(0)
    size = int(np.clip(SURVEY_STEPS // problem.horizon, _FEWEST_SURVEY_EPISODES, SURVEY_EPISODES))
    keys = episode_keys(np.arange(size, dtype=np.uint64))
    state = np.zeros((size, len(problem.state_names)))
    kernels.start_kernel(model, keys, np.arange(size), state)
    low, high = state.min(axis=0), state.max(axis=0)
    whole = np.ones(len(low), dtype=bool)
    habits = generator.choice([-1.0, 1.0], (size, len(problem.action_names)))
    keeps_habit = np.arange(size) % 2 == 0
    for _ in range(problem.horizon):
        low, high = np.minimum(low, state.min(axis=0)), np.maximum(high, state.max(axis=0))
        whole &= (state == np.rint(state)).all(axis=0)
        action = np.where(keeps_habit[:, None], habits, generator.uniform(-1, 1, habits.shape))
        observation = np.zeros((len(state), len(problem.observation_names)), dtype=np.float32)
        outcome = np.zeros((COST + len(problem.info_names), len(state)))
        kernels.step_kernel(model, keys, state, action, observation, outcome)
        running = outcome[ENDED] == 0.0
        if not running.any():
            break
        keys, state = keys[running], state[running]
        habits, keeps_habit = habits[running], keeps_habit[running]
    return {
        name: Limits(float(low[column]), float(high[column]), bool(whole[column]))
        for column, name in enumerate(problem.state_names)
    }
