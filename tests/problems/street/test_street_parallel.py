import warnings

import gymnasium as gym
import numpy as np
import pytest

import battenv
from battenv.agents.street.team import Team
from battenv.errors import InputError

checks = pytest.importorskip("pettingzoo.test")

from battenv.problems.street.parallel import parallel_env  # noqa: E402

SMALL = {"homes": 2, "load_kw": [1, 1, 3], "solar_kw": 0, "net_std_kw": 0.5, "energy_price": 0.1}


def cover_own_load(observation):
    return -observation[..., -1:]


class ChargeOnce:
    """Has a memory, and takes only single observations."""

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.array([0.4 if state is None else -float(observation[-1])]), "has charged"


def test_pettingzoo_checks():
    from pettingzoo.test.state_test import test_parallel_env as check_state
    from pettingzoo.utils import parallel_to_aec

    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        checks.parallel_api_test(parallel_env(), num_cycles=50)
        checks.parallel_seed_test(parallel_env)
        checks.api_test(parallel_to_aec(parallel_env(homes=3)), num_cycles=50)
        check_state(parallel_env())


def test_each_home_sees_its_own_part_of_the_street_and_gets_its_reward():
    homes, whole = parallel_env("StreetLarge-v0"), gym.make("battenv/StreetLarge-v0")
    homes.reset(seed=3), whole.reset(seed=3)
    for actions in np.random.default_rng(0).uniform(-1, 1, (24, 32, 1)):
        seen, rewards, endings, _, infos = homes.step(dict(zip(homes.agents, actions, strict=True)))
        observation, reward, ended, _, info = whole.step(actions[:, 0])
        named = dict(zip(whole.observation_names, observation, strict=True))
        named |= {"charge": named["charge_5"], "net_load": named["net_load_5"]}
        assert seen["home_5"].tolist() == [named[name] for name in homes.observation_names]
        assert (set(rewards.values()), set(endings.values())) == ({reward}, {ended})
        assert infos["home_0"] == info
        assert np.array_equal(homes.state(), observation)
    assert not homes.agents


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ({"home_0": [0.0]}, "home_1: action"),
        ({"home_0": [0.0], "home_1": [np.nan]}, "home_1: action must be finite"),
        ({"home_0": [0.0], "home_1": [0.0], "home_2": [0.0]}, "unknown home 'home_2'"),
        ([0.0, 0.0], "dict by home"),
    ],
)
def test_bad_actions_are_refused_and_change_nothing(actions, message):
    homes = parallel_env(homes=2)
    homes.reset(seed=0, options={"state": {"hour": 5}})
    with pytest.raises(InputError, match=message):
        homes.step(actions)
    assert homes.street.state["hour"] == 5


def test_a_team_is_charged_what_its_members_pay_in_the_parallel_environment():
    homes = parallel_env(**SMALL)
    team = Team({"home_1": cover_own_load, "home_0": ChargeOnce()}, homes)
    found = battenv.evaluate(team, homes.street, episodes=5)
    for seed, cost in zip(found.seeds, found.costs, strict=True):
        (seen, _), memory = homes.reset(seed=int(seed)), None
        while homes.agents:
            action, memory = ChargeOnce().predict(seen["home_0"], memory)
            seen = homes.step({"home_0": action, "home_1": cover_own_load(seen["home_1"])})[0]
        assert homes.street.episode_cost == pytest.approx(cost)
    assert battenv.evaluate(Team(cover_own_load, homes), homes.street, episodes=5).score == 0


def test_a_team_must_fit_its_street():
    from pettingzoo.utils import BaseParallelWrapper

    with pytest.raises(InputError, match="does not act through wrappers"):
        Team(cover_own_load, BaseParallelWrapper(parallel_env()))
    with pytest.raises(InputError, match="2 policies, for 8 homes"):
        Team([cover_own_load] * 2, "Street-v0")
    with pytest.raises(InputError, match="must be a street"):
        Team(cover_own_load, "DemandCharge-v0")
    with pytest.raises(InputError, match=r"home_0: action must have shape \(1,\)"):
        Team(lambda seen: seen, "Street-v0").predict(np.zeros(21))
