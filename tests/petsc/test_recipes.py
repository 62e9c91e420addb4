"""A recipe is written once, and means the same on every back end and any number of ranks."""

import runpy
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from support.direct import direct_solution
from support.simplices import box

import blockprec
from blockprec.preconditioners import auto

RECIPES = [Path(__file__).with_name("user_recipes.py")]
runpy.run_path(str(RECIPES[0]))

RANKS = (1, 2)
OWN = ("own-simple", "own-lower", "own-diagonal", "own-upper")
NAMED = ("mbar", "bab", "3x3", "cmbar", "upper", "lower")
SOLVES = [
    *((name, f"{own}:inner=direct") for name in ("cavity", "channel") for own in OWN),
    *(("cavity", own) for own in (*OWN, "simple:inner=direct")),
    *(("channel", f"{name}:inner=boomeramg") for name in NAMED),
    ("cube", "bab:inner=boomeramg"),
]
JOBS = {job: {} for job in sorted([*SOLVES, ("channel", "own-native"), ("channel", "own-ladder")])}
JOBS["channel", "upper"] = {"rtol": 1e-3}
JOBS["skewed", "direct"] = {"rtol": 1e-3}


@cache
def system(name):
    if name == "skewed":  # as if its matrix had been made symmetric
        skewed = blockprec.generate("channel", mesh=box(2, 6))
        skewed.remainder = sp.csr_array(1e-7 * sp.triu(skewed.matrix(), 1))
        return skewed
    if name == "cube":  # many of its facets lie between ranks
        return blockprec.generate(dim=3, method="edg-hdg")
    return blockprec.generate(name, mesh=box(2, 6))


@cache
def native(name, spec):
    return blockprec.solve(system(name), spec)


@pytest.mark.parametrize("ranks", RANKS)
@pytest.mark.parametrize(("name", "spec"), SOLVES)
def test_the_count_is_the_native_one(solved, ranks, name, spec):
    result, reference = solved(ranks)[name, spec], native(name, spec)
    assert result.converged
    assert (result.chosen, result.method) == (reference.chosen, reference.method)
    assert result.iterations <= 1.3 * reference.iterations
    if "direct" in spec:  # the native GMRES restarts sooner, so it may take longer
        assert result.iterations <= reference.iterations + 3
        np.testing.assert_allclose(result.residuals[:4], reference.residuals[:4], rtol=1e-2)
    exact = direct_solution(system(name))["u"]
    np.testing.assert_allclose(result.u, exact, atol=1e-5 * abs(exact).max())


@pytest.mark.parametrize("ranks", RANKS)
def test_a_native_recipe_is_refused_by_name_and_passed_over_as_a_rung(solved, ranks):
    assert "cannot take the preconditioner own-native" in solved(ranks)["channel", "own-native"]
    result = solved(ranks)["channel", "own-ladder"]
    assert result.converged
    assert result.chosen == "direct"
    assert "could not move on to own-native" in result.notes[0]


def test_auto_passes_over_a_first_rung_that_is_native(tmp_path, monkeypatch):
    from blockprec.petsc.from_file import Session

    rungs = "own-native", "upper", "direct"
    monkeypatch.setattr(auto, "_ladder", lambda kit: [kit.spec.renamed(name) for name in rungs])
    blockprec.save(system("channel"), path := tmp_path / "channel.h5")
    assert blockprec.solve(path, "iterative").chosen.startswith("own-native")
    assert Session(path).solve("auto").chosen.startswith("upper")


@pytest.mark.parametrize("ranks", RANKS)
@pytest.mark.parametrize(("name", "spec"), [("channel", "upper"), ("skewed", "direct")])
def test_the_backward_error_is_that_of_the_gathered_solution(solved, ranks, name, spec):
    """Taken as a first guess that is left alone, it gets the native back end's judgement."""
    result = solved(ranks)[name, spec]
    judged = blockprec.solve(system(name), x0=result, maxiter=0)
    assert result.backward_error > 1e-8
    assert result.backward_error == pytest.approx(judged.backward_error, rel=1e-5)
