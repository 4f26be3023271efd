"""Fuzz the readers of stored solutions, results and training runs, with atheris.

Usage: python scripts/fuzz_stored.py -max_total_time=120 -rss_limit_mb=2048 -timeout=10

An input must give a result or an `InputError`. Checksums would stop most random bytes early, so
the fuzzer edits the fixtures' JSON and arrays as well as their raw bytes.
"""

import io
import json
import shutil
import sys
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import atheris

with atheris.instrument_imports(
    include=["battenv.files.store", "battenv.results", "battenv.baselines"]
):
    import battenv
    from battenv.baselines import load_run
    from battenv.solution import Solution

FIXTURES = Path(__file__).parent.parent / "tests" / "formats" / "1"
FILES = ("solution.npz", "result.json", "run/run.json", "run/policy.npz")
ODD_VALUES = (
    None,
    True,
    -1,
    0,
    1e308,
    -1e299,
    1e-320,
    10**400,
    float("nan"),
    "",
    "x",
    "\ud800",
    [],
    [[]],
    [None],
    [1, 2],
    [[1, 2]],
    {},
    {"a": 1},
    {"a": []},
    {"a": [1]},
)


def edit_json(value: Any, source: Any) -> Any:
    if isinstance(value, dict | list) and value and source.ConsumeIntInRange(0, 3):
        key = source.PickValueInList(list(value if isinstance(value, dict) else range(len(value))))
        if source.ConsumeIntInRange(0, 9):
            value[key] = edit_json(value[key], source)
        else:
            del value[key]
        return value
    return source.PickValueInList(list(ODD_VALUES))


def edit(content: bytes, source: Any) -> bytes:
    if not source.ConsumeIntInRange(0, 3) or content.startswith(b"\x93NUMPY"):
        start = source.ConsumeIntInRange(0, len(content))
        patch = source.ConsumeBytes(source.ConsumeIntInRange(0, 8))
        return content[:start] + patch + content[start + len(patch) :]
    if content.startswith(b"{"):
        return json.dumps(edit_json(json.loads(content), source)).encode()
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(stream, "w") as new:
        chosen = source.PickValueInList(old.namelist())
        for name in old.namelist():
            new.writestr(name, edit(old.read(name), source) if name == chosen else old.read(name))
    return stream.getvalue()


def use(folder: Path, name: str) -> None:
    if name == "solution.npz":
        Solution.load(folder / name)
    elif name == "result.json":
        board = battenv.Leaderboard(battenv.load_results(folder / name))
        json.dumps(board.to_json(), allow_nan=False)
        (board.to_markdown() + board.to_html()).encode()
    else:
        agent = load_run(folder / "run")
        agent.predict([0.0] * len(agent.problem.observation_names))


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(FIXTURES, Path(scratch) / "files"))

        def one_input(data: bytes) -> None:
            source = atheris.FuzzedDataProvider(data)
            name = source.PickValueInList(list(FILES))
            whole = (FIXTURES / name).read_bytes()
            (folder / name).write_bytes(edit(whole, source))
            with suppress(battenv.InputError):
                use(folder, name)
            (folder / name).write_bytes(whole)

        atheris.Setup(sys.argv, one_input)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
