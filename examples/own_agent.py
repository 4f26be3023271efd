"""Your own agent: fill the battery off-peak, and cover the load on-peak."""

import numpy as np

import battenv

NAMES = battenv.get_task("DemandCharge-v0").make_problem().observation_names


class CoverTheLoad:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        seen = dict(zip(NAMES, np.transpose(observation), strict=True))
        power = np.where(seen["on_peak"] > 0, -seen["net_load"] * 1.5, seen["on_peak_left"] > 0)
        return power.clip(-1, 1)[..., None], state


if __name__ == "__main__":
    print(f"score {battenv.evaluate(CoverTheLoad(), 'DemandCharge-v0').score:.3f}")
