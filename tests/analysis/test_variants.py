import sys

import pytest

import blockprec
from blockprec.analysis.variants import one_variant, variants
from blockprec.errors import InputError
from blockprec.preconditioners import registry
from blockprec.registry import recipes
from blockprec.spec import parse_spec


def labels(choices):
    return [variant.label for variant in variants(choices)]


def test_sweeps_multiply_and_repeats_are_dropped():
    assert labels("mbar/bab: gamma=0 / 0.1,cycles=2") == [
        f"{name}:gamma={gamma},cycles=2" for name in ("mbar", "bab") for gamma in ("0", "0.1")
    ]
    assert labels(["auto", "auto/3x3", "3x3:"]) == ["auto", "3x3"]


def test_functions_with_one_name_are_told_apart():
    assert labels([lambda reduced: 1, lambda reduced: 2]) == ["<lambda>", "<lambda> (2)"]
    assert labels({"mine": print, "theirs": "bab"}) == ["mine", "theirs"]


RECIPES = """
import scipy.sparse as sp
from blockprec.preconditioners import BlockDiagonal, pressure_solver, velocity_solver
from blockprec.recipes import Option, recipe, schur
from blockprec.registry import INNER

@recipe("mbar", (INNER, Option("weight", "", 1.0)), symmetric=True, velocity="agamma", schur="mbar")
def mine(kit):
    mass = kit.spec["weight"] * kit.reduced.mass_block().matrix()
    return kit.diagonal(kit.velocity(), kit.like_a_mass(kit.block("mass", mass)))

def scaled(reduced, Gamma=1.0):
    mass = Gamma * reduced.mass_block().matrix()
    return BlockDiagonal(velocity_solver(reduced, 0.0), pressure_solver(mass))

@schur("lumped")
def lumped(kit, velocity):
    return kit.like_a_mass(kit.block("D", sp.diags_array(kit.reduced.mass_block().diagonal())))
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "my_recipes.py").write_text(RECIPES)
    monkeypatch.setattr(registry, "_schurs", dict(registry.schur_approximations()))
    (tmp_path / "my_blocks.py").write_text("def make(reduced): return 7\nnumber = 3\n")
    (tmp_path / "my_fault.py").write_text("raise SystemExit('no licence')\n")
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    sys.modules.pop("my_blocks", None)
    sys.modules.pop("my_recipes", None)


def test_a_module_in_the_working_folder_or_a_file(folder):
    path = list(sys.path)
    for text in ("my_blocks:make", "my_blocks.py:make", f"{folder}/my_blocks.py:make"):
        assert parse_spec(one_variant(text).label).recipe.function(None) == 7
    assert sys.path == path


def test_an_entry_point(folder, monkeypatch):
    record = folder / "mine-1.0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text(
        "[blockprec.preconditioners]\nfancy = my_blocks:make\nplain = my_recipes:mine\n"
    )
    monkeypatch.syspath_prepend(folder)
    assert parse_spec("fancy").recipe.function(None) == 7
    with pytest.raises(InputError, match="Did you mean 'fancy'"):
        variants("fanzy")
    with pytest.raises(InputError, match="unknown option of fancy"):
        variants("fancy:gamma=1")
    system = blockprec.generate(divisions=2)
    assert blockprec.solve(system, "plain:inner=direct").chosen == "plain:inner=direct,weight=1"


def test_recipes_and_functions_in_a_file_take_keys_and_hide_nothing(folder):
    before, system = recipes(), blockprec.generate(divisions=2)
    names = ["my_recipes.py:mbar:weight=1/8", "my_recipes.py:mine", "mbar", "my_recipes.py:lumped"]
    names += ["my_recipes.py:scaled:Gamma=1/8", "my_recipes:scaled:restart=none"]
    runs = blockprec.compare(system, names).cases[0].runs
    one, eight, by_function, ours, _, plain, heavy, _ = (run.result.iterations for run in runs)
    assert one == by_function == ours == plain != eight == heavy
    assert all(run.converged for run in runs)
    assert runs[-1].result.method == "GMRES"
    assert recipes() == before


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mbr", "Did you mean 'mbar'"),
        ("mbar/bap:gamma=1", "'bap'"),
        ("", "unknown preconditioner"),
        ("bab:gamma=0/x", "gamma is 'x'"),
        ("bab:gamma=0/", "gamma is ''"),
        ("bab:gamma", "gamma=VALUE"),
        ("no_such_module:make", "No module named"),
        ("no_such_file.py:make", "No such file"),
        ("my_blocks:absent", "no attribute 'absent'"),
        ("my_blocks:number", "is a int"),
        ("my_fault:make", "no licence"),
    ],
)
def test_mistakes(folder, text, message):
    with pytest.raises(InputError, match=message):
        variants(text)


def test_a_sweep_is_not_one_preconditioner():
    with pytest.raises(InputError, match="is a sweep"):
        one_variant("bab:gamma=0/1")
