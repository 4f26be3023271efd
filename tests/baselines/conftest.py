import pytest

import battenv
from battenv.baselines import learning


@pytest.fixture
def short_curves(monkeypatch):
    """Learning curves of two points, each on two episodes."""
    monkeypatch.setattr(learning, "CURVE_POINTS", 1)
    monkeypatch.setattr(learning, "PLAIN_CURVE_POINTS", 1)
    monkeypatch.setattr(learning, "CURVE_STEPS", 1)


@pytest.fixture
def interrupt(monkeypatch):
    """Calls `train`, and stops it at a checkpoint just past so many steps."""
    save = learning.save_checkpoint

    def train_until(stop_steps, *arguments, **keywords):
        def save_then_stop(path, run, learner):
            if run.steps_done > stop_steps:
                save(path, run, learner)
                raise KeyboardInterrupt

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(learning, "CHECKPOINT_SECONDS", 0)
            patch.setattr(learning, "save_checkpoint", save_then_stop)
            battenv.train(*arguments, **keywords)

    return train_until
