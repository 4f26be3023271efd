"""The wheel is whole, and works alone. scripts/check_install tries real installs."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
FOLDERS = {"battenv": "battenv", "agents": "battenv/agents", "baselines": "battenv/baselines"}
WITHOUT_EXTRAS = """
import sys
sys.modules.update(dict.fromkeys(["torch", "stable_baselines3", "distributed", "minari"]))
from battenv.cli import main
sys.exit(main())
"""


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    for name in FOLDERS:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation"]
    subprocess.run(build, cwd=folder, check=True, capture_output=True)
    (wheel,) = (folder / "dist").iterdir()
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder / "site")
    return folder / "site"


def test_wheel_holds_every_file_under_one_name(unpacked):
    assert [each.name for each in unpacked.iterdir() if "dist-info" not in each.name] == ["battenv"]
    for source, target in FOLDERS.items():
        for file in (ROOT / source).rglob("*.*"):
            if "__pycache__" not in file.parts:
                assert (unpacked / target / file.relative_to(ROOT / source)).exists(), file


def test_wheel_runs_without_extras_where_nothing_can_be_written(unpacked, tmp_path):
    # A file in a folder's place stops root too, as permissions would not.
    blocked = tmp_path / "blocked"
    blocked.touch()
    for package in unpacked.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    # -S keeps the editable install's import hook out.
    paths = os.pathsep.join([str(unpacked), sysconfig.get_path("purelib")])
    environment = {"PYTHONPATH": paths, "HOME": str(blocked)}

    def run(*arguments):
        command = [sys.executable, "-S", "-c", WITHOUT_EXTRAS, *arguments]
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    scored = run("evaluate", "DemandChargeKnown-v0", "--agent", "lp", "--json")
    assert json.loads(scored.stdout)["score"] == 1, scored.stderr
    assert json.loads(run("leaderboard", "--published", "--json").stdout)["rows"]
    for extra, arguments in {
        "rl": ("train", "DemandCharge-v0", "--out", "run"),
        "cluster": ("solve", "DemandCharge-v0", "--scheduler", "tcp://127.0.0.1:1"),
        "offline": ("dataset", "DemandCharge-v0", "--agent", "naive"),
    }.items():
        refused = run(*arguments)
        assert (refused.returncode, len(refused.stderr.splitlines())) == (2, 1), refused.stderr
        assert f"pip install '.[{extra}]'" in refused.stderr
