"""`auto` beyond the cavity: few iterations, on systems large enough to coarsen."""

import numpy as np
import pytest
from support import pairs
from support.pairs import error, pair, solved

import blockprec
from blockprec.inner.tuning import Cycles
from blockprec.preconditioners import auto, kit

pytestmark = pytest.mark.usefixtures("auto_iterates")

FLOWS = {
    "cavity": ({"divisions": 16}, "cmbar", 30),
    "long": ({"problem": "channel", "length": 100, "divisions": 2}, "permeability", 40),
    "porous": ({"problem": "channel", "grains": 4}, "permeability", 45),
    "time step": ({"problem": "channel", "mass": 1e6}, "permeability", 30),
    "drag": ({"drag": 1e8}, "permeability", 60),
    "some drag": ({"drag": 1e5, "divisions": 24}, "permeability", 30),
    "layer": ({"grading": 1000, "divisions": 20}, "lines", 75),
    "thin": ({"problem": "channel", "aspect": 100, "divisions": 12}, "lines", 60),
    "sinkers": ({"problem": "sinkers", "contrast": 1e6, "symmetric_gradient": True}, "", 70),
    "duct": ({"problem": "channel", "dim": 3, "length": 12, "divisions": 2}, "permeability", 55),
}


@pytest.mark.parametrize("masses", [True, False])
@pytest.mark.parametrize("flow", FLOWS)
def test_hybridized_flows(flow, masses):
    options, method, limit = FLOWS[flow]
    options = options if "grains" in options else {"divisions": 16} | options
    system, p = blockprec.generate(**options), pairs.hybridized(**options)
    result = blockprec.solve(system) if masses else solved(p)
    assert result.converged
    assert method in result.chosen
    assert "direct" not in result.chosen
    assert result.iterations <= limit
    assert error(p, result.x, solved(p, "direct").x) < 1e-5


def test_a_long_channel_is_not_slowed_by_rounding(monkeypatch):
    system = blockprec.generate("channel", length=200, divisions=3)
    monkeypatch.setattr("blockprec.inner.solvers.CYCLES", Cycles(large=2**62))
    unrounded = blockprec.solve(system).iterations
    monkeypatch.setattr("blockprec.inner.solvers.CYCLES", Cycles(large=0))
    assert blockprec.solve(system).iterations == unrounded < 30


@pytest.mark.parametrize(
    "options",
    [{}, {"sym": True}, {"mass": 1e6}, {"length": 20, "walls": "open"}, {"contrast": 1e4}],
    ids=str,
)
@pytest.mark.parametrize("kind", ["taylor-hood", "mini", "bubble"])
def test_counts_of_ordinary_pairs_do_not_grow(kind, options):
    n = 4 if "length" in options else 16
    coarse, fine = (solved(pair(kind, size, **options)) for size in (n, 2 * n))
    assert fine.converged
    assert "direct" not in fine.chosen
    assert fine.iterations <= min(50, 1.25 * coarse.iterations + 2)


def test_symmetry_does_not_pass_for_a_nodal_basis():
    p = pair("hierarchical", 32, contrast=1e5)
    result = solved(p)
    assert result.converged
    assert "relaxation" in result.notes[-1]
    assert "direct" not in result.chosen
    assert result.iterations <= 45


@pytest.mark.parametrize("grading", [1, 5, 8, 10])
def test_masses_cost_few_iterations(grading):
    options = {"grading": grading, "divisions": 24}
    without = solved(pairs.hybridized(**options)).iterations
    assert blockprec.solve(blockprec.generate(**options)).iterations <= 1.15 * without


def test_a_slow_first_choice_is_not_believed(monkeypatch):
    monkeypatch.setattr(kit, "is_like_a_cavity", lambda *_: True)
    p = pairs.hybridized(drag=1e6, divisions=32)
    result = solved(p)
    assert "cmbar" in result.chosen
    assert error(p, result.x, solved(p, "direct").x) < 1e-6


@pytest.mark.parametrize("seed", [4, 5, 7])
def test_soft_pockets_between_stiff_cells_get_the_right_pressure(seed):
    stiff = np.random.default_rng(seed).random((8, 8)) < 0.15 * (1 + seed % 3)

    def viscosity(x):
        return np.where(stiff[tuple((8 * np.asarray(x)).astype(int).clip(0, 7))], 1e7, 1.0)

    p = pairs.hybridized("sinkers", divisions=8, viscosity=viscosity)
    result = solved(p)
    assert result.converged
    assert error(p, result.x) < 1e-5


def test_auto_moves_on_when_it_stalls(monkeypatch):
    monkeypatch.setattr(kit, "is_like_a_cavity", lambda *_: True)
    p = pairs.hybridized("channel", length=300, divisions=2)
    result = solved(p)
    assert result.converged
    assert "was too slow" in result.notes[0]
    assert "permeability" in result.chosen
    assert result.iterations < 120
    assert error(p, result.x, solved(p, "direct").x) < 1e-5


def test_auto_ends_with_direct(monkeypatch):
    monkeypatch.setattr(auto, "thin_cells", lambda _: None)
    p = pairs.hybridized("channel", aspect=300, divisions=12)
    result = solved(p)
    assert (result.converged, result.chosen) == (True, "direct")
    assert error(p, result.x, solved(p, "direct").x) < 1e-5
