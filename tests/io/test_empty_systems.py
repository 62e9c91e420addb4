"""Millions of declared rows with next to no entries are refused before any work on them."""

import h5py
import pytest

import blockprec
from blockprec import InputError

ROWS = 33_000_000
SAID = "33,000,000 rows or columns and holds . entries"


def write_block(file, name, shape):
    group = file.create_group(name)
    group.attrs.update(format="coo", shape=shape)
    group.update(data=[1.0, 2.0], row=[0, 1], col=[0, 1])


def test_format_1(tmp_path):
    with h5py.File(tmp_path / "s.h5", "w") as file:
        file.attrs.update(format="blockprec", version=1)
        write_block(file, "A", (ROWS, ROWS))
        write_block(file, "B", (2, ROWS))
    with pytest.raises(InputError, match=SAID):
        blockprec.load(tmp_path / "s.h5")


def test_a_field_without_blocks_in_format_2(tmp_path):
    with h5py.File(tmp_path / "s.h5", "w") as file:
        file.attrs.update(format="blockprec", version=2, fields="u p", sizes=[2, ROWS - 2])
        write_block(file, "blocks/u/u", (2, 2))
    with pytest.raises(InputError, match=SAID):
        blockprec.load(tmp_path / "s.h5")
