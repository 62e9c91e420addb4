from dataclasses import replace

import pytest
from support.small_systems import changed
from support.tensor_mesh import tensor_cavity

import blockprec


@pytest.fixture(scope="package")
def name():
    """A file name that is code in a spreadsheet, in HTML, in LaTeX and to Matplotlib."""
    return r'=1+1,"<b id=x>$\bad_%&#[red]$</b>.h5'


@pytest.fixture(scope="package")
def description():
    return "@SUM(A1)\n<script>document.title='ran'</script>\x1b[2J \\input{x} caf\udce9 \u6d41"


@pytest.fixture(scope="package")
def comparison(name, description):
    """A ladder, with a run that wins, one that stops short and one that is skipped."""
    coarse, fine = (changed(tensor_cavity(n=n), M=None, description=description) for n in (3, 4))
    names = {"auto": "auto", "_short": "bab", "[$x$]": "3x3"}
    return blockprec.compare({name: coarse, "fine.h5": fine}, names, maxiter=35)


@pytest.fixture(scope="package")
def spectra(name, description):
    """Dense and matrix-free, real and complex, and two that have not converged."""
    system = changed(tensor_cavity(n=3), description=description)
    runs = [
        ("mbar", "dense", 1),
        ("bab", "lanczos", 999),
        ("auto", "dense", 1),
        ("auto", "lanczos", 9),
        ("mbar", "lanczos", 1),
    ]
    found = (blockprec.spectrum(system, p, method=m, steps=steps) for p, m, steps in runs)
    return [replace(result, file=name) for result in found]
