"""The dissertation's inventory example, which also shows how to state a model."""

import numpy as np

from .model import Model
from .stage import Stage


def inventory_example(stages: int = 10) -> Model:
    """Yu's inventory problem.

    Order at 2 a unit; then pay 4 for each unit short and 0.2 for each left over.

    Args:
        stages: The number of periods.

    Returns:
        The model, whose one state is the stock.
    """
    demands = np.arange(0.05, 10.0, 0.1)
    # The variables are stock, order, shortage and surplus.
    stage = Stage(
        decisions=1,
        cost=[0.0, 2.0, 4.0, 0.2],
        transition=[[1.0, 1.0, 0.0, 0.0]],
        shift=-demands[:, None],
        constraints=[[-1.0, -1.0, -1.0, 0.0], [1.0, 1.0, 0.0, -1.0]],
        limits=np.column_stack([-demands, demands]),
        probabilities=np.full(len(demands), 1 / len(demands)),
    )
    return Model([stage] * stages, corners=[[0.0], [15.0]])
