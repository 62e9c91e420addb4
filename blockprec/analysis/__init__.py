"""Comparing preconditioners, and the eigenvalues that explain the comparison."""

from blockprec.analysis.comparing import compare
from blockprec.analysis.comparison import Case, Comparison, Run
from blockprec.analysis.estimates import Estimate, Range
from blockprec.analysis.spectral import spectrum
from blockprec.analysis.spectral_result import Spectrum

__all__ = ["Case", "Comparison", "Estimate", "Range", "Run", "Spectrum", "compare", "spectrum"]
