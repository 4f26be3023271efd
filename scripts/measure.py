"""What the benchmark's parts share: the row that they report, and timing a solve."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

_SOLVE = """
import json, re, sys, battenv
agent = battenv.make_agent(sys.argv[2], sys.argv[1], cache=False, **json.loads(sys.argv[3]))
# getrusage would report the parent's peak if that was higher.
peak_kib = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(agent.solution.seconds, int(peak_kib) / 2**20)
"""


@dataclass(frozen=True)
class Figure:
    """One row of the table in docs/performance.md."""

    what: str
    measured: str
    #: The paper's own figure, from another machine.
    paper: str = field(default="", kw_only=True)


def best_seconds(work: Callable[[], Any], repeats: int = 3) -> float:
    """The shortest of several runs, so that compilation and other processes do not count."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def solve_cost(env_id: str, agent: str, **settings: Any) -> tuple[float, float]:
    """Seconds and peak GiB (workers aside) of one uncached solve, in a process of its own."""
    command = [sys.executable, "-c", _SOLVE, env_id, agent, json.dumps(settings)]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    seconds, peak_gib = map(float, output.split()[-2:])
    return seconds, peak_gib


def solve_figure(env_id: str, agent: str, *, paper: str = "") -> Figure:
    seconds, peak_gib = solve_cost(env_id, agent)
    return Figure(f"`{agent}` on {env_id}", f"{seconds:.1f} s, {peak_gib:.2f} GiB", paper=paper)
