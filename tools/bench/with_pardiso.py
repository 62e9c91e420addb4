"""Intel MKL's PARDISO through pypardiso, on the condensed matrix."""

import sys
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from pypardiso import PyPardisoSolver

from bench import stored

SYMMETRIC_INDEFINITE, GENERAL = -2, 11
ANALYSE_AND_FACTORISE, SOLVE = 12, 33
MAX_CORRECTIONS = 30
# Numbered from 1, as in the Fortran edition of MKL's reference.
IPARM = {
    1: 1,  # these settings, and not the defaults
    2: 2,  # nested dissection by METIS
    10: 8,  # perturb pivots below 1e-8, the default for this kind of matrix
    21: 1,  # Bunch-Kaufman pivots
    24: 1,  # the two-level factorisation
    37: -80,  # work on blocks of rows whose patterns agree to 80%
}
IPARM_GENERAL = {1: 1, 2: 2, 10: 13, 37: -80}


def upper_triangle(K: sp.csr_array) -> sp.csr_array:
    """PARDISO needs every diagonal entry, even a zero."""
    U, every = sp.triu(K, 1, "coo"), np.arange(K.shape[0])
    places = np.append(U.row, every), np.append(U.col, every)
    return sp.csr_array((np.append(U.data, K.diagonal()), places), shape=K.shape)


def main(name: str, precision: str = "float32") -> None:
    folder = Path(name)
    K, b = stored.matrix(folder, "K"), stored.vector(folder, "b_all")
    symmetric = stored.vector(folder, "symmetric")
    A = (upper_triangle(K) if symmetric else K).astype(precision)
    A.sort_indices()
    solver = PyPardisoSolver(mtype=SYMMETRIC_INDEFINITE if symmetric else GENERAL)
    for number, value in (IPARM if symmetric else IPARM_GENERAL).items():
        solver.set_iparm(number, value)
    solver.set_iparm(28, int(precision == "float32"))

    def call(phase: int, r: np.ndarray) -> np.ndarray:
        """pypardiso's public methods take only doubles, and copy or hash the matrix each time."""
        solver.set_phase(phase)
        return solver._call_pardiso(A, r.astype(precision))

    start = time.perf_counter()
    call(ANALYSE_AND_FACTORISE, b)
    middle, x, r, steps = time.perf_counter(), np.zeros(b.size), b, 0
    while np.linalg.norm(r) > stored.RTOL * np.linalg.norm(b) and steps < MAX_CORRECTIONS:
        x += call(SOLVE, r)
        r, steps = b - K @ x, steps + 1
    end, peak = time.perf_counter(), stored.peak_bytes()
    stored.answer(folder, x=x)
    seconds = {"setup": middle - start, "solve": end - middle, "total": end - start}
    stored.report(**seconds, iterations=steps, peak=peak)


if __name__ == "__main__":
    main(*sys.argv[1:])
