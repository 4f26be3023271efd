"""Time each task's proof, in a process of its own and from an empty cache of solutions.

    python scripts/benchmark_proofs.py [TASK ...]

Seconds are CPU time on one core. "Solve" is the reference, which a score needs anyway, and "proof"
is what `battenv.certify` adds. Kernels are compiled unless an earlier run has cached them.
"""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import NamedTuple

import battenv
from battenv.parallel import InlineExecutor
from battenv.results.formatting import MISSING, cost_text, share_text
from battenv.solution import scratch_cache

#: `ru_maxrss` is in bytes on macOS, and in KiB elsewhere.
BYTES_PER_RSS_UNIT = 1 if sys.platform == "darwin" else 1024


class Measured(NamedTuple):
    certificate: battenv.Certificate | None
    saving: float
    solve_seconds: float
    proof_seconds: float
    peak_mb: float


def measure(task_id: str) -> Measured:
    executor = InlineExecutor()
    with scratch_cache():
        started = time.process_time()
        battenv.make_agent("reference", task_id, executor=executor)
        solved = time.process_time()
        certificate = battenv.certify(task_id, executor=executor)
        proved = time.process_time()
        peak_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * BYTES_PER_RSS_UNIT
        scale = battenv.evaluate("naive", task_id, executor=executor)
    return Measured(
        certificate=certificate,
        saving=scale.naive - scale.reference,
        solve_seconds=solved - started,
        proof_seconds=proved - solved,
        peak_mb=peak_bytes / 1e6,
    )


def cells(found: Measured) -> list[str]:
    costs = [f"{found.solve_seconds:.1f}", f"{found.proof_seconds:.1f}", f"{found.peak_mb:.0f}"]
    certificate = found.certificate
    if certificate is None:
        return ["none", MISSING, MISSING, *costs]
    share = certificate.share_of(found.saving)
    sides = f"{cost_text(certificate.lower)} to {cost_text(certificate.upper)}"
    return [certificate.kind, sides, MISSING if share is None else share_text(share), *costs]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tasks", nargs="*", metavar="TASK", help="by default, all")
    try:
        tasks = [battenv.get_task(name) for name in parser.parse_args().tasks] or battenv.tasks()
    except battenv.InputError as error:
        parser.error(str(error))
    print("| Task | Kind | Bracket | Share of the saving | Solve (s) | Proof (s) | Peak (MB) |")
    print("|---|---|---|--:|--:|--:|--:|")
    for task in tasks:
        with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as process:
            found = process.submit(measure, task.id).result()
        print("| " + " | ".join([task.name, *cells(found)]) + " |", flush=True)


if __name__ == "__main__":
    main()
