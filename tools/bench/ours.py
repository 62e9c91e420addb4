"""blockprec, from the blocks as read: condensation and recovery are on the clock."""

import sys
import time

import numpy as np
import scipy.sparse as sp

import blockprec
from bench.stored import RTOL, peak_bytes, report


def scrambled(system: blockprec.BlockSystem) -> blockprec.BlockSystem:
    """The unknowns permuted, and rescaled over four decades with random signs."""
    rng, T = np.random.default_rng(0), {}
    for field, n in system.sizes.items():
        scale = rng.choice([-1, 1], n) * 10 ** rng.uniform(-2, 2, n)
        T[field] = sp.csr_array((scale, (np.arange(n), rng.permutation(n))))
    fields = system.BLOCKS
    return blockprec.BlockSystem(
        **{k: T[fields[k][0]] @ A @ T[fields[k][1]].T for k, A in system.blocks.items()},
        rhs={field: T[field] @ b for field, b in (system.rhs or {}).items()},
    )


def main(path: str, spec: str, repeats: str, basis: str = "") -> None:
    system = blockprec.load(path)
    system = scrambled(system) if basis else system
    small = blockprec.generate(refine=1)
    blockprec.solve(scrambled(small) if basis else small, spec)  # loads the kernels
    runs = []
    for _ in range(int(repeats)):
        start = time.perf_counter()
        result = blockprec.solve(system, spec, rtol=RTOL)
        runs.append((time.perf_counter() - start, result.seconds))
    total, phases = sorted(runs, key=lambda run: run[0])[len(runs) // 2]
    report(
        **phases,
        total=total,
        iterations=result.iterations,
        residual=result.residual,
        peak=peak_bytes(),
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
