"""What the wind-and-storage agents share."""

from abc import abstractmethod
from dataclasses import replace

from battenv.agent import Agent, SettingsT
from battenv.arrays import Floats, Observations
from battenv.certificate import Certificate
from battenv.problems.wind_storage.problem import Situation, WindStorage
from battenv.registry import Objective


class WindStorageAgent(Agent[WindStorage, SettingsT]):
    """An agent that thinks in physical units."""

    @abstractmethod
    def move_mwh(self, now: Situation) -> Floats:
        """The energy to add to the store, or to take from it if negative."""

    def act(self, observations: Observations) -> Floats:
        return self.problem.action_for(self.move_mwh(self.problem.read(observations)))


def for_task(certificate: Certificate, objective: Objective, problem: WindStorage) -> Certificate:
    """A certificate about `objective`, marked as not applying to a task with another one."""
    if problem.task.objective == objective:
        return certificate
    note = f"for the {objective} of cost, but this task minimises its {problem.task.objective}"
    return replace(certificate, applies=False, note=note)
