"""hypre's BoomerAMG: its settings, and as an inner solver of the native back end."""

import threading

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from blockprec.condensation.block import Block
from blockprec.errors import InputError
from blockprec.inner.petsc import MPI, Options, PETSc, default_options, has_package, prefixed
from blockprec.kernels.groups import grouped
from blockprec.kernels.operator import Operator

_ONE_AT_A_TIME = threading.Lock()  # threads may share a solver, and PETSc is not made for that
_PREFIX = "fieldsplit_ubar_"


class BoomerAMG(Operator):
    """V-cycles on a nodal velocity block, whose constants are the columns of `constants`.

    With `cycles`, the smoother is the paper's symmetric Gauss-Seidel.
    """

    def __init__(self, block: Block, constants: np.ndarray, cycles: int | None) -> None:
        super().__init__(block.shape[0])
        order, count = np.argsort(sites(block), kind="stable"), constants.shape[1]
        self._T = T = interleaving(abs(constants[order]).argmax(axis=1), count)[np.argsort(order)]
        padding = sp.diags_array(1 - T.sum(axis=0))
        T.data = constants.sum(axis=1)  # in this basis the constants are ones
        A = sp.csr_array(T.T @ block.matrix() @ T + padding)
        A.sort_indices()
        arrays = A.indptr.astype(PETSc.IntType), A.indices.astype(PETSc.IntType), A.data
        PETSc.garbage_cleanup(MPI.COMM_SELF)  # PETSc frees what Python has dropped only when asked
        matrix = PETSc.Mat().createAIJ(A.shape, csr=arrays, comm=MPI.COMM_SELF)
        self._y, self._b = matrix.createVecs()
        self._pc = PETSc.PC().create(MPI.COMM_SELF)
        self._pc.setOptionsPrefix(_PREFIX)
        self._pc.setOperators(matrix)
        with default_options(_PREFIX, hypre_options(count, cycles)):
            self._pc.setFromOptions()
            self._pc.setUp()

    def apply(self, x: np.ndarray) -> np.ndarray:
        with _ONE_AT_A_TIME:
            self._b.set(0.0)
            self._b.array[self._T.indices] = self._T.data * x
            self._pc.apply(self._b, self._y)
            return self._T.data * self._y.array[self._T.indices]


def suits_hypre(constants: np.ndarray) -> bool:
    """Whether each unknown has a part in one constant, and in no other, as in a nodal basis."""
    if not has_package("hypre"):
        raise InputError("inner=boomeramg needs a PETSc with hypre. Use inner=amg.")
    return bool(np.all(np.count_nonzero(constants, axis=1) == 1))


def hypre_options(components: int, cycles: int | None) -> Options:
    """One cycle with a sweep each way; or, as in the paper, `cycles` with symmetric sweeps."""
    options: Options = {
        "coarsen_type": "HMIS",
        "interp_type": "ext+i",
        "P_max": 4,
        "no_CF": "",
        "numfunctions": components,
        "max_iter": cycles or 1,
        "relax_type_down": "l1scaled-SOR/Jacobi" if cycles else "l1-Gauss-Seidel",
        "relax_type_up": "l1scaled-SOR/Jacobi" if cycles else "backward-l1-Gauss-Seidel",
    }
    return {"pc_type": "hypre", **prefixed("pc_hypre_boomeramg_", options)}


def sites(block: Block, unknowns: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Number the groups of some unknowns so that neighbours are close, whatever the file."""
    graph = block.graph(block).tocsr()
    order = reverse_cuthill_mckee(graph, block.symmetric) if graph.nnz else np.empty(0, int)
    return np.unique(np.argsort(order)[block.groups.of[unknowns]], return_inverse=True)[1]


def interleaving(colour: np.ndarray, count: int) -> sp.csr_array:
    """Place the components in turn, which is how hypre and GAMG tell them apart."""
    groups = grouped(colour, count)
    entries = np.ones(colour.size), groups.local * count + colour, np.arange(colour.size + 1)
    return sp.csr_array(entries, shape=(colour.size, groups.sizes.max(initial=0) * count))
