"""What the demand-charge agents share: physical units, and remembering a hidden peak."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from battenv.agent import Agent, SettingsT
from battenv.arrays import Floats, Observations
from battenv.jit import kernel
from battenv.problems.battery import feasible_kw
from battenv.problems.demand_charge.kernels import ON_PEAK, Model, next_peak_kw
from battenv.problems.demand_charge.problem import DemandCharge, Situation


@kernel
def _peaks_after(model: Model, now: Situation, requested_kw: Floats) -> Floats:
    peaks_kw = np.empty(len(requested_kw))
    for row in range(len(peaks_kw)):
        battery_kw = feasible_kw(model.battery, now.charge_kwh[row], requested_kw[row])
        on_peak = model.table[now.clock[row] % len(model.table), ON_PEAK] > 0
        peaks_kw[row] = next_peak_kw(now.peak_kw[row], now.net_kw[row] + battery_kw, on_peak)
    return peaks_kw


class DemandChargeAgent(Agent[DemandCharge, SettingsT]):
    """Decides in kW. With `augment=False` it works the peak out from its own past actions."""

    #: For callers that do not hand `state` back.
    _last_peaks_kw: Floats | None = None

    @abstractmethod
    def power_kw(self, now: Situation) -> Floats:
        """The battery's power in each situation, positive when charging."""

    def _actions(self, power_kw: Floats) -> Floats:
        return power_kw[:, None] / (self.problem.parameters.power_kw or 1.0)

    def act(self, observations: Observations) -> Floats:
        return self._actions(self.power_kw(self.problem.read(observations)))

    def predict(
        self,
        observation: ArrayLike,
        state: tuple[Floats] | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Observations, tuple[Floats] | None]:
        if self.problem.parameters.augment:
            return super().predict(observation, state)
        now = self.problem.read(self.as_batch(observation))
        remembered_kw = self._last_peaks_kw if state is None else state[0]
        if remembered_kw is not None and len(remembered_kw) == len(now.clock):
            now = now._replace(peak_kw=np.where(now.clock > 0, remembered_kw, 0.0))
        power_kw = self.power_kw(now)
        self._last_peaks_kw = _peaks_after(self.problem.model, now, power_kw)
        return self.as_given(self._actions(power_kw), observation), (self._last_peaks_kw,)
