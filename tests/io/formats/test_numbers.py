import itertools
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from blockprec.errors import InputError
from blockprec.io.formats import numbers
from blockprec.io.formats.numbers import parse


def test_every_short_word_is_read_or_refused_as_python_does():
    for length in range(1, 6):
        for word in map("".join, itertools.product("1.-e", repeat=length)):
            try:
                expected = float(word)
            except ValueError:
                with pytest.raises(InputError, match="line 2"):
                    parse(f"7\n{word} 8\n".encode())
            else:
                assert parse(f"7\n{word} 8\n".encode()).values.tolist() == [7, expected, 8]


@pytest.mark.parametrize(
    ("word", "value"),
    [
        ("1.5D+03", 1500),
        ("+1.5d3", 1500),
        ("2.5-101", 2.5e-101),
        ("-.25+101", -0.25e101),
        ("1e-999", 0),
        ("4.9e-324", 5e-324),
        ("9007199254740993", 9007199254740992),
        ("0." + "3" * 400, 1 / 3),
    ],
)
def test_unusual_spellings(word, value):
    assert parse(f"{word}\n".encode()).values.tolist() == [value]


@pytest.mark.parametrize(
    "word", ["1.5x", "1.0-2.0", "1-100", "0x10", "1_000", "(1", "#N/A", "1+2i"]
)
def test_nothing_after_a_number_is_dropped(word):
    with pytest.raises(InputError, match=re.escape(f"line 3 holds '{word}'")):
        parse(f"1\n\n{word}\n".encode())


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False)), st.sampled_from(["", ".17e"]))
def test_doubles_come_back_exactly(values, spec):
    text = "".join(f"{value:{spec}}\n" for value in values)
    assert parse(text.encode()).values.tolist() == values


@pytest.mark.parametrize("longest", [3, 300])
def test_slices_keep_values_and_lines_together(monkeypatch, longest):
    monkeypatch.setattr(numbers, "_SLICE", 200)
    rng = np.random.default_rng(0)
    rows = [rng.normal(size=n).tolist() for n in rng.integers(0, longest + 1, 60)]
    text = "".join(" ".join(map(repr, row)) + "\n" for row in rows)
    parsed = parse(text.encode())
    assert parsed.values.tolist() == [value for row in rows for value in row]
    assert parsed.counts.tolist() == [*map(len, rows), 0]
    with pytest.raises(InputError, match="line 61 holds 'x'"):
        parse(f"{text}x\n".encode())
    with pytest.raises(InputError, match="endless"):
        parse(b"1" * 1000)


def test_a_last_number_that_may_be_cut(caplog):
    whole = b"1 1.2500000e-05\n2 1.2500000e-05\n3 1.2500000e-05"
    assert parse(whole).values[-1] == 1.25e-5
    assert not caplog.text
    for cut in range(1, 13):
        with pytest.raises(InputError):
            parse(whole[:-cut])
    assert parse(b"1.25\n3.5").values[-1] == 3.5
    assert "no final line end" in caplog.text
