"""Results as text, CSV, LaTeX, plots and HTML.

Each function takes what `compare` returns, or what `spectrum` returns, or a list of the latter.
"""

from blockprec.report.writers import (
    text,
    write_csv,
    write_eigenvalues,
    write_html,
    write_latex,
    write_plot,
)

__all__ = ["text", "write_csv", "write_eigenvalues", "write_html", "write_latex", "write_plot"]
