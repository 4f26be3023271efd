"""Check certificates on drawn instances for a while: the property test, at length.

    python scripts/check_certificates.py --minutes 60

Each instance is a line of the log, and a later run skips those that the log holds. A failure is
printed with the command that repeats it. The exit status is 1 if the log holds any.
"""

import argparse
import itertools
import json
import shlex
import sys
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import battenv

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from certificate_checks import draw_parameters, faults_of

#: How many faults each checked instance had, by task and seed.
Checked = dict[tuple[str, int], int]


def arguments() -> argparse.Namespace:
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=formatter)
    parser.add_argument("--minutes", type=float, default=1.0, help="start no instance after this")
    parser.add_argument("--task", action="append", help="may be repeated; by default, all")
    parser.add_argument("--seed", type=int, default=0, help="the first instance of each task")
    parser.add_argument("--count", type=int, help="stop after this many seeds")
    parser.add_argument("--parameters", type=json.loads, help="check these alone, as JSON")
    parser.add_argument("--log", type=Path, help="a file to append to, and to resume from")
    given = parser.parse_args()
    if given.parameters is not None and len(given.task or ()) != 1:
        parser.error("--parameters needs one --task")
    try:
        given.tasks = [battenv.get_task(name) for name in given.task or ()] or battenv.tasks()
    except battenv.InputError as error:
        parser.error(str(error))
    return given


def read_log(path: Path | None) -> Checked:
    checked: Checked = {}
    if path is None or not path.exists():
        return checked
    for line in path.read_text().splitlines():
        try:
            entry = json.loads(line)
        except json.JSONDecodeError:
            continue  # a run was stopped in the middle of a line
        checked[entry["task"], entry["seed"]] = len(entry["faults"])
    return checked


def check(task: battenv.Task, seed: int, parameters: dict[str, object], log: Path | None) -> int:
    """Check one instance, report it, and count its faults."""
    started = time.process_time()
    faults = faults_of(task, parameters, seed)
    seconds = round(time.process_time() - started, 2)
    if faults:
        print(f"FAILED {task.name} seed {seed}", *faults, sep="\n  ")
        options = ["--task", task.name, "--seed", str(seed), "--parameters", json.dumps(parameters)]
        print(f"  python scripts/check_certificates.py {shlex.join(options)}", flush=True)
    if log is not None:
        entry = {"task": task.name, "seed": seed, "cpu_seconds": seconds, "faults": faults}
        with log.open("a") as file:
            # The line break comes first, to close any line that a stopped run left open.
            file.write("\n" + json.dumps(entry | {"parameters": parameters if faults else None}))
    return len(faults)


def instances(given: argparse.Namespace) -> Iterator[tuple[battenv.Task, int]]:
    """Every task at one seed, and then every task at the next."""
    for seed in itertools.islice(itertools.count(given.seed), given.count):
        for task in given.tasks:
            yield task, seed


def main() -> int:
    given = arguments()
    if given.parameters is not None:
        faults = check(given.tasks[0], given.seed, given.parameters, log=None)
        print(f"{faults} faults")
        return 1 if faults else 0
    checked = read_log(given.log)
    deadline = time.monotonic() + 60 * given.minutes
    for task, seed in instances(given):
        if time.monotonic() > deadline:
            break
        if (task.name, seed) not in checked:
            checked[task.name, seed] = check(task, seed, draw_parameters(task, seed), given.log)
    counts = Counter(name for name, _ in checked)
    failures = Counter(name for (name, _), faults in checked.items() if faults)
    for name, count in counts.items():
        print(f"{name:28} {count:6} checked {failures[name]:6} failed")
    print(f"{counts.total()} instances checked, {failures.total()} failed")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
