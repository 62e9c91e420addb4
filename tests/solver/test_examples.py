"""The examples of the manual, on coarse meshes, against answers that do not come from blockprec."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

import blockprec

EXAMPLES = Path(__file__).parents[2] / "docs/examples"


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


def test_the_adjoint_gives_the_gradient_and_the_design_improves():
    program = example("brinkman_adjoint")
    channel = program["Channel"](8)
    design, objectives = program["optimise"](channel, 4)
    assert np.all(np.diff(objectives) > 0)
    solver = blockprec.Solver(channel.matrix(design))
    slope = channel.gradient(solver.solve(channel.b).x, solver.solve(channel.g, transpose=True).x)
    step = 1e-6 * np.random.default_rng(0).random(design.size)
    up, down = (channel.g @ spsolve(channel.matrix(design + h), channel.b) for h in (step, -step))
    assert slope @ step == pytest.approx((up - down) / 2, rel=1e-4)


def test_poiseuille_flow_has_orszags_unstable_mode():
    program = example("stability")
    values = program["nearest"](*program["pencil"](200, 1e4, 1.0), -0.25j, 1)
    assert values[0] == pytest.approx(0.00373967 - 0.23752649j, abs=1e-6)


def test_the_heated_cavity_has_de_vahl_davis_nusselt_numbers():
    numbers = example("thermal_convection")["nusselt_numbers"](10, [1e3, 1e4])
    assert numbers == pytest.approx([1.118, 2.243], rel=0.01)
