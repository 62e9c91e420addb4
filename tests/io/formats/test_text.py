import re

import numpy as np
import pytest
from support.format_samples import BANNER, TEXTS, TRIPLETS, A, V, column, full, lines, matches

from blockprec.errors import InputError
from blockprec.io import read_matrix
from blockprec.io.formats import list_contents, read_item, read_text

VARIANTS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n \n"),
    "indented": lambda text: "  " + text.replace("\n", " \n\t"),
    "no last line end": lambda text: text.rstrip(),
    "tabs": lambda text: text.replace(" ", "\t"),
    "commas": lambda text: re.sub(r"(?<=\d) +(?=[-+]?\d)", ",", text),
    "commas and blanks": lambda text: re.sub(r"(?<=\d) +(?=[-+]?\d)", ", ", text),
    "title": lambda text: "Stokes run 3, level 2\n" + text,
    "numbered title": lambda text: "2024 results for a cavity\n" + text,
    "latin-1 title": lambda text: ("Écoulement\n" + text).encode("latin-1"),
    "upper case": str.upper,
    "lower case": str.lower,
    "fortran": lambda text: re.sub(r"(?<=\d)e(?=[-+])", "D", text),
    "minus sign": lambda text: text.replace("-", "\N{MINUS SIGN}"),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_text_reads_the_same_however_it_is_saved(file, variant):
    for name, text in TEXTS.items():
        assert matches(name, read_matrix(file(VARIANTS[variant](text)))), name


def test_read_text(file):
    assert read_text(file("ü\r\np\r\n".encode("utf-16"))) == "ü\np\n"
    with pytest.raises(InputError, match="not a text file"):
        read_text(file(bytes(100)))


def mtx(kind, body):
    return f"%%MatrixMarket matrix {kind}\n{body}"


@pytest.mark.parametrize(
    "entries", ["2 2 2\n1 1 3\n2 1 5\n", "2 2 2\n1 1 3\n1 2 5\n", "2 2 3\n1 1 3\n1 2 5\n2 1 5\n"]
)
def test_a_symmetric_entry_counts_once(file, entries):
    read = read_matrix(file(mtx("coordinate real symmetric", entries)))
    assert read.toarray().tolist() == [[3, 5], [5, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (mtx("coordinate real symmetric", "2 2 2\n1 2 5\n2 1 6\n"), "triangles that disagree"),
        (mtx("coordinate real symmetric", "2 3 0\n"), "square"),
        (mtx("coordinate complex general", "1 1 1\n1 1 1\n"), "4"),
        (mtx("coordinate real genral", "1 1 0\n"), "Did you mean 'general'"),
        (BANNER + "2 2 1\n0 1 5\n", "counts from 1"),
        (BANNER + "2 2 1\n1.5 1 5\n", "whole numbers"),
        (BANNER + "2 2 1\n1 1 1,5\n", "line 3 .* decimal commas"),
        (BANNER + "2 2 1\n1 1 5\n2 2 5\n", "promises 1 entries"),
        (BANNER + "2 2 1\n1 1 NaN\n", "NaN"),
        (BANNER + "2 2 1\n1 1 1e999\n", "line 3 .* infinity"),
        ("(0,0) 1\n(1e400,0) 1\n", "line 2 .* infinity"),
        ("nan\n1\n2\n", "line 1 holds NaN"),
        ("value\nn/a\n2\n", "line 2"),
        ("value\n#DIV/0!\n2\n", "line 2"),
        ("value\n\N{FULLWIDTH DIGIT ONE}\n2\n", "line 2"),
        ("1 1 about 5\n2 2 6\n", "line 1"),
        ('1,1,"1.500,0"\n', "commas inside numbers"),
        ("3 4 6\n" + TRIPLETS, "promises 6 entries"),
        ("1 1 2.5\n2 2\n", "line 2"),
        ("x0,0) 1\n(0, 1) y\n", "line 2"),
        ("[row 0]\n(0,1)\n[row 2]\n", "not numbered"),
        ("", "no numbers"),
    ],
)
def test_faults_are_named(file, text, message):
    with pytest.raises(InputError, match=message):
        read_matrix(file(text))


@pytest.mark.parametrize(
    "text",
    [
        "row,col,value\n" + lines("{},{},{}"),
        "Matrix A\nvalue;j;i\n" + lines("{2};{1};{0}"),
        "# column row entry\n" + lines("{1} {0} {2}"),
        lines("{};{};{}").replace(".", ","),
        lines('"{}","{}","{}"'),
        lines("{} {} {} % entry"),
        lines("{} {} {}") + "1 1 -500\n1 1 500\n",
    ],
)
def test_triplets_from_spreadsheets_and_scripts(file, text):
    assert np.array_equal(full(read_matrix(file(text))), A)


@pytest.mark.parametrize(
    ("text", "declared", "guessed"),
    [
        (TRIPLETS, False, True),
        (TRIPLETS + "3 4 0\n", True, False),
        (TEXTS["zero-based"], False, False),
        (TEXTS["size line"], True, False),
        (TEXTS["mfem csr"], False, False),
        (TEXTS["mfem print"], False, False),
        (TEXTS["mtx"], True, False),
    ],
)
def test_what_a_file_leaves_open_is_reported(file, caplog, text, declared, guessed):
    loaded = read_item(file(text))
    assert (loaded.shape_declared, loaded.base_guessed) == (declared, guessed)
    assert np.array_equal(full(read_matrix(file(text))), A)
    assert ("largest ind" in caplog.text) != declared


def test_a_vector_may_be_wrapped_like_triplets(file):
    path = file("1 2 3\n4 5 6\n7\n")
    assert read_item(path, vector=True).array.tolist() == [1, 2, 3, 4, 5, 6, 7]


def test_a_leading_length_is_dropped_only_when_it_must_be_one(file, caplog):
    assert np.array_equal(read_matrix(file("5\n" + column(V))), V)
    assert read_matrix(file("2\n1\n0\n")).tolist() == [2, 1, 0]
    assert "may be the length" in caplog.text


def test_deal_ii_blocks_restart_their_indices(file):
    text = (
        "Block (0, 0)\n(0,0) 1\n(1,1) 2\nBlock (0, 1)\n(0,0) 3\n"
        "Block (1, 0)\n(0,1) 4\nBlock (1, 1)\n"
    )
    assert read_matrix(file(text)).toarray().tolist() == [[1, 0, 3], [0, 2, 0], [0, 4, 0]]
    with pytest.raises(InputError, match="blocks are missing"):
        read_matrix(file(text.removesuffix("Block (1, 1)\n")))


def test_deal_ii_numpy_arrays(file):
    expected = np.arange(12).reshape(3, 4) + 0.5
    arrays = expected.ravel(), *np.indices((3, 4)).reshape(2, -1)
    text = "".join(" ".join(map(str, array)) + " \n" for array in arrays)
    assert np.array_equal(full(read_matrix(file(text))), expected)


PETSC_SCRIPT = """\
%IS Object: iu 2 MPI processes
%  type: general
iu_0 = [...
4
2
];
iu_1 = [...
1
];
%IS Object: ip 2 MPI processes
%  type: stride
ip_0 = [1 : 2 : 5];
ip_1 = [6 : 1 : 7];
%Mat Object: D 1 MPI process
%  type: seqdense
% Size = 2 2
D = zeros(2,2);
D = [
1.0e+00 2.0e+00
3.0e+00 4.0e+00
];
"""

PETSC_VIEW = """\
IS Object: iu 2 MPI processes
  type: general
[0] Number of indices in set 2
[0] 0 3
[0] 1 1
[1] Number of indices in set 1
[1] 0 0
IS Object: ip 1 MPI process
  type: stride
Number of indices in (stride) set 5
0 0
1 2
2 4
3 5
4 6
Mat Object: D 1 MPI process
  type: seqdense
1.0e+00 2.0e+00
3.0e+00 4.0e+00
"""


@pytest.mark.parametrize(("text", "base"), [(PETSC_SCRIPT, 1), (PETSC_VIEW, 0)])
def test_petsc_index_sets_are_joined_over_ranks(file, text, base):
    path = file(text)
    for name, expected in {"iu": [3, 1, 0], "ip": [0, 2, 4, 5, 6]}.items():
        loaded = read_item(path, name)
        assert (loaded.base, (loaded.array - base).tolist()) == (base, expected)
    assert read_matrix(path, "#2").tolist() == [[1, 2], [3, 4]]


OCTAVE = {
    "r": ("double_range|# base, limit, increment|0 0.3 0.1", [[0, 0.1, 0.2, 0.3]]),
    "none": ("range|# base, limit, increment|1 0 1", [[]]),
    "E": ("diagonal matrix|# rows: 2|# columns: 3|2|5", [[2, 0, 0], [0, 5, 0]]),
    "P": ("permutation matrix|# size: 3|# orient: c|2|3|1", [[0, 0, 1], [1, 0, 0], [0, 1, 0]]),
    "t": ("string|# elements: 1|# length: 24|# name: x|# type: scalar", None),
    "I": ("int32 matrix|# ndims: 2| 2 2| 1| 3| 2| 4", [[1, 2], [3, 4]]),
    "c": ("cell|# rows: 1|# columns: 1|# name: <cell-element>|# type: scalar|1", None),
    "g": ("global bool matrix|# rows: 2|# columns: 2| 1 1| 0 1", [[1, 1], [0, 1]]),
    "z": ("complex scalar|(1,2)", [[1 + 2j]]),
    "ix": ("lazy_index|# name: index_value|# type: matrix|# rows: 1|# columns: 1| 2", [[2]]),
    "s/b": ("scalar struct|# ndims: 2| 1 1|# length: 1|# name: b|# type: scalar|2.5", [[2.5]]),
    "Z": ("sparse matrix|# nnz: 0|# rows: 1|# columns: 2", [[0, 0]]),
}


def test_octave_types(file):
    variables = (f"# name: {n.split('/')[0]}|# type: {body}|||" for n, (body, _) in OCTAVE.items())
    path = file("".join(variables).replace("|", "\n"))
    items = list_contents(path).items
    assert [item.name for item in items] == list(OCTAVE)
    for item, (_, expected) in zip(items, OCTAVE.values(), strict=True):
        if expected is None:
            assert item.kind == "unreadable"
        else:
            assert full(read_matrix(path, item.name)).tolist() == expected
