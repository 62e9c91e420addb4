import runpy
from pathlib import Path

import numpy as np

EXAMPLE = Path(__file__).parents[2] / "docs/examples/skfem_newton.py"


def test_newtons_method_agrees_with_the_direct_solver(capsys):
    example = runpy.run_path(str(EXAMPLE))
    cavity = example["Cavity"](refine=2)
    ours, direct = (example[f](cavity, [50, 200]) for f in ("with_blockprec", "with_direct_solver"))
    assert len(capsys.readouterr().out.splitlines()) <= 12  # Newton's method still converges fast
    assert np.linalg.norm(cavity.linearised(ours, 200)[1]) < 1e-10
    u, p = np.split(ours - direct, [cavity.velocity.N])
    assert abs(u).max() < 1e-7
    assert np.ptp(p) < 1e-7
