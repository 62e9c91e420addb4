"""The terminal, CSV and LaTeX."""

import csv
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from blockprec import report
from blockprec.errors import InputError
from blockprec.report.latex import as_latex
from blockprec.report.table import Row, Table
from blockprec.report.terminal import as_text
from blockprec.report.writers import tables


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_comparison_table(comparison, name):
    text = report.text(comparison)
    assert text.startswith("Iterations under refinement\n")
    assert "\x1b" not in text
    good, short, _ = comparison.cases[0].runs
    assert re.search(rf"^auto \* +{good.result.unknowns} +{good.result.iterations} ", text, re.M)
    assert re.search(r"^_short +\d+ +! 35 ", text, re.M)
    assert f"! _short did not converge: {short.result.reason}." in text
    assert re.search(r"^\[\$x\$\] +skipped: .* mass M,", text, re.M)
    assert "GMRES, not MINRES, ran with auto" in " ".join(text.split())
    assert f"\n{name}\n" in text


def test_the_spectrum_table_labels_what_it_shows(spectra):
    dense, _, _, ritz, early = (report.text(result) for result in spectra)
    assert f"{spectra[0].negative.max.value:#.6g}" in dense
    assert " ".join(dense.split()).endswith(spectra[0].verdict)
    assert "complex Ritz values" in ritz
    assert "? Has not converged. Raise --steps." in early
    assert "Has not converged" not in dense


@pytest.mark.parametrize("width", [80, 100])
def test_text_fits_the_screen(comparison, spectra, width):
    for results in (comparison, spectra):
        assert max(map(len, as_text(tables(results), width).splitlines())) <= width


def test_a_wide_table_is_continued_and_loses_nothing():
    cells = [f"cell{i:02}" for i in range(30)]
    table = Table("t", [["name", *cells]], [Row(["row", *map(str.upper, cells)])])
    assert as_text([table]).splitlines()[-1].split() == table.rows[0].cells  # unless it is piped
    text = as_text([table], 60)
    assert max(map(len, text.splitlines())) <= 60
    assert all(text.count(cell) == text.count(cell.upper()) == 1 for cell in cells)


def test_csv_keeps_every_digit_and_no_formula(comparison, name, tmp_path):
    report.write_csv(comparison, tmp_path / "c.csv")
    rows = read_csv(tmp_path / "c.csv")
    assert len(rows) == 6
    assert rows[0]["file"] == "'" + name
    assert rows[0]["description"].startswith("'@SUM(A1) <script>")
    assert float(rows[0]["residual"]) == comparison.cases[0].runs[0].result.residual
    assert [row["converged"] for row in rows[:3]] == ["true", "false", "false"]
    assert (rows[2]["iterations"], rows[2]["solve_seconds"]) == ("", "")


def test_negative_numbers_stay_numbers_in_csv(spectra, tmp_path):
    report.write_csv(spectra, tmp_path / "s.csv")
    rows = read_csv(tmp_path / "s.csv")
    assert float(rows[0]["negative_max"]) == spectra[0].negative.max.value
    assert rows[2]["negative_max"] == ""

    for result, kind in ((spectra[0], "eigenvalue"), (spectra[3], "Ritz value")):
        report.write_eigenvalues(result, tmp_path / "e.csv")
        rows = read_csv(tmp_path / "e.csv")
        values = [complex(float(row["real"]), float(row["imag"])) for row in rows]
        assert np.array_equal(values, result.eigenvalues)
        assert {row["kind"] for row in rows} == {kind}


@given(st.text("\\{}$&#^_~%[]*<>|\"`'- \nx\udce9"))
def test_no_text_is_code_in_latex(text):
    def structure(text):
        table = Table("T" + text, [["h", "h"]], [Row([text, text]), Row([text], "r" + text)], ["n"])
        escapes = r"\\[#$%&_{}]|\\text[a-z]+\{\}|\\texttt\{\\char34\}|\{[][*`']\}|-\{\}"
        return re.findall(r"\\[a-z]+|[][\\{}$&#^_~%*<>|\"]", re.sub(escapes, "", as_latex([table])))

    assert structure(text) == structure("plain")


def test_latex_rows_have_the_declared_columns(comparison, spectra, tmp_path):
    for results in (comparison, spectra):
        report.write_latex(results, tmp_path / "t.tex")
        source = (tmp_path / "t.tex").read_text(encoding="utf-8")
        assert r"\times 10^{-" in source
        tabulars = re.findall(r"\\begin\{tabular\}\{(\w+)\}(.*?)\\end\{tabular\}", source, re.S)
        assert len(tabulars) in (3, 6)
        for columns, body in tabulars:
            for row in re.findall(r"^.* \\\\$", body, re.M):
                extra = sum(int(n) - 1 for n in re.findall(r"\\multicolumn\{(\d+)", row))
                assert row.count(" & ") + 1 + extra == len(columns)


def test_only_results_can_be_reported():
    for wrong in ([], "text", None):
        with pytest.raises(InputError, match="no result"):
            report.text(wrong)
