"""Comparing preconditioners, and the eigenvalues and counts that explain the comparison."""

from blockprec.analysis.comparison_result import Case, Comparison, Run
from blockprec.analysis.comparison_runner import compare
from blockprec.analysis.diagnosis import Diagnosis, diagnose
from blockprec.analysis.estimates import Estimate, Range
from blockprec.analysis.modes import Mode
from blockprec.analysis.non_normal import Pseudospectra
from blockprec.analysis.spectrum_result import Spectrum
from blockprec.analysis.spectrum_runner import spectrum
from blockprec.analysis.study_result import Layout, Study
from blockprec.analysis.study_runner import study

__all__ = [
    "Case", "Comparison", "Diagnosis", "Estimate", "Layout", "Mode", "Pseudospectra", "Range",
    "Run", "Spectrum", "Study", "compare", "diagnose", "spectrum", "study",
]  # fmt: skip
