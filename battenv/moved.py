"""Modules that have moved since a release, which still import under their old paths."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED_MODULES = {
    "battenv.batch": "battenv.simulation.batch",
    "battenv.comparison": "battenv.evaluation.comparison",
    "battenv.datasets": "battenv.evaluation.datasets",
    "battenv.formatting": "battenv.results.formatting",
    "battenv.highs": "battenv.agents.common.highs",
    "battenv.loading": "battenv.evaluation.loading",
    "battenv.regret": "battenv.evaluation.regret",
    "battenv.rendering": "battenv.simulation.rendering",
    "battenv.report": "battenv.results.report",
    "battenv.report.page": "battenv.results.report.page",
    "battenv.rollout": "battenv.evaluation.rollout",
    "battenv.scoring": "battenv.evaluation.scoring",
    "battenv.seeds": "battenv.simulation.seeds",
    "battenv.site_study": "battenv.studies.site",
    "battenv.store": "battenv.files.store",
    "battenv.text_files": "battenv.files.text_files",
    "battenv.wrappers": "battenv.evaluation.wrappers",
}


class OldPaths(MetaPathFinder, Loader):
    """Answers an old path with the very module that now has another."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in MOVED_MODULES else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED_MODULES[module.__name__])
