"""Results as text, CSV, LaTeX, plots and HTML.

Each function takes what `compare`, `study`, `diagnose` or `spectrum` returns, or a list of spectra.
"""

from blockprec.report.writers import (
    text,
    write_csv,
    write_eigenvalues,
    write_eigenvectors,
    write_html,
    write_latex,
    write_plot,
)

__all__ = [
    "text",
    "write_csv",
    "write_eigenvalues",
    "write_eigenvectors",
    "write_html",
    "write_latex",
    "write_plot",
]
