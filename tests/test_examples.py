import json
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"


def run(*arguments):
    return subprocess.check_output([sys.executable, *arguments], cwd=EXAMPLES, text=True)


@pytest.mark.parametrize(
    ("command", "least_score"),
    # An untrained network scores 0.15 to 0.18 on the station.
    [
        ("own_agent.py", 0.5),
        ("stable_baselines.py 6000", 0.22),
        ("pytorch_loop.py 100", 0.3),
        ("five_seeds.py 20000", 0.4),
    ],
)
def test_example_prints_its_score(command, least_score):
    if " " in command:
        pytest.importorskip("stable_baselines3")
    assert least_score < float(run(*command.split()).split()[-1]) < 1


def test_new_problem_joins_the_command_line_and_its_closed_form_is_earned():
    task = "new_problem:example/Seller-v0"
    found = json.loads(run("-m", "battenv", "evaluate", task, "--episodes", "5000", "--json"))
    assert found["objective"] == pytest.approx(
        found["certificate"]["lower"], abs=4 * found["stderr"]
    )
