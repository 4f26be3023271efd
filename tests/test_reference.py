"""Every public function explains its arguments, what it returns and what it raises."""

import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

REFERENCE = Path(__file__).parent.parent / "docs" / "reference"
SOLVERS = ("ace", "grid_dp", "information_relaxation", "moment_ddp", "policy_search", "two_scale")
MODULES = [
    "battenv",
    "battenv.baselines",
    "battenv.meter",
    "battenv.tariff",
    *(f"battenv.agents.{solver}" for solver in SOLVERS),
]
RAISES_OR_CHECKS = re.compile(r"^ +raise |\bcheck_\w+\(", re.MULTILINE)


def section(docstring, title):
    found = re.search(rf"^{title}:\n((?:    .*\n?)+)", docstring, re.MULTILINE)
    return found[1] if found else ""


def faults_of(function):
    docstring, signature = inspect.getdoc(function) or "", inspect.signature(function)
    explained = re.findall(r"^    \**(\w+): \S", section(docstring, "Args"), re.MULTILINE)
    if explained != list(signature.parameters):
        yield f"explains {explained}, and takes {list(signature.parameters)}"
    if signature.return_annotation is not None and not section(docstring, "Returns"):
        yield "does not say what it returns"
    if RAISES_OR_CHECKS.search(inspect.getsource(function)) and not section(docstring, "Raises"):
        yield "does not say what it raises"


def test_a_docstring_that_leaves_things_out_is_caught():
    def halved(number, rounding) -> int:
        """Half.

        Args:
            number: Even.
        """
        raise NotImplementedError

    assert len(list(faults_of(halved))) == 3


@pytest.mark.parametrize("name", MODULES)
def test_public_names_are_explained_and_in_the_reference(name):
    if name == "battenv.baselines":
        pytest.importorskip("stable_baselines3")
    module, faults = import_module(name), []
    for public in module.__all__:
        member = getattr(module, public)
        member = getattr(member, "py_func", member)  # a compiled function's source
        if inspect.isfunction(member):
            faults += [f"{public} {fault}" for fault in faults_of(member)]
        elif inspect.isclass(member) and (member.__doc__ or f"{public}(").startswith(f"{public}("):
            faults.append(f"{public} has no docstring")  # a dataclass makes one of its fields
    assert not faults, "\n".join(faults)
    assert any(f"\n## {name}\n" in page.read_text() for page in REFERENCE.glob("*.md"))
