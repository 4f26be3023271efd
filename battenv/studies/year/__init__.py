"""The study of a `Site-v1`: a year's saving, one recommended controller, and payback."""

from .answer import Answer
from .economics import Appraisal, Investment, Year
from .running import study_sizes
from .study import YearStudy

__all__ = ["Answer", "Appraisal", "Investment", "Year", "YearStudy", "study_sizes"]
