import gymnasium as gym
import numpy as np
import pytest

import battenv

ONE, FIELD = "battenv/Borehole-v0", "battenv/BoreholeField-v0"


def test_a_month_by_hand():
    env = gym.make(ONE)
    env.reset(seed=0, options={"temperatures_c": 5.0})
    observation, reward, *_, info = env.step(np.array([2 * 10 / 60 - 1, 0.0]))
    # 10 kW of pump at a COP of 4 meets 40 of May's 45 kW, and 50 of its 80 kW go into the ground.
    assert (info["boiler_kw"], info["chiller_kw"]) == pytest.approx((5 / 0.7, 30 / 5))
    assert reward == pytest.approx(-730 * (0.096 * (10 + 6) + 0.063 * 5 / 0.7))
    temperature_c = 5 + 730 / 14805 * (0.621 * (12 - 5) + 50 - 40)
    assert 6 * (observation[3] + 1) == pytest.approx(temperature_c)


def test_field_spreads_the_conductivities_and_scales_the_demand():
    one, field = (gym.make(name).unwrapped.problem.parameters for name in (ONE, FIELD))
    assert field.conductivities_kw_per_c == pytest.approx([0.5589, 0.621, 0.6831])
    assert field.site_heating_kw == pytest.approx(3 * one.site_heating_kw)
    assert gym.make(FIELD, boreholes=5).action_space.shape == (10,)


def test_impossible_input_is_named():
    with pytest.raises(ValueError, match="heating_kw is 900 in January"):
        gym.make(ONE, heating_kw=[0] * 8 + [900, 0, 0, 0])
    with pytest.raises(ValueError, match="temperatures_c"):
        gym.make(ONE).reset(options={"temperatures_c": 40})
    with pytest.raises(ValueError, match="one borehole"):
        battenv.make_agent("dp", gym.make(ONE, boreholes=2))
