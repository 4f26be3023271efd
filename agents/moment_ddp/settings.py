"""Moment DDP's settings."""

from dataclasses import dataclass

from battenv.errors import InputError
from battenv.parameters import Parameters, flag, integer, number


@dataclass(frozen=True, eq=False)
class Settings(Parameters):
    """The order of the relaxation, the degree of the cuts, and when to stop."""

    #: The highest degree of a moment: the paper's 2k.
    order: int = integer(4, at_least=2, at_most=20)
    cut_degree: int = integer(2, at_least=1, at_most=20)
    convex: bool = flag(False)
    #: Give each group of tied variables its own blocks, in place of one block over all of them.
    sparse: bool = flag(True)
    #: Take the first cuts from the relaxation of all stages at once.
    warm_start: bool = flag(False)
    #: Stop when the lower bound is within this share of the least forward figure.
    tolerance: float = number(1e-3, at_least=1e-7, below=1)
    max_iterations: int = integer(100, at_least=0, at_most=10_000)
    #: Last backward passes, at points spread over the states, for a policy that is good anywhere.
    refinements: int = integer(0, at_least=0, at_most=10_000)

    def check(self) -> None:
        if self.order % 2:
            raise InputError(f"order must be even, got {self.order}")
