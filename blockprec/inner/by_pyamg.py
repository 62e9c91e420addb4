"""PyAMG's multigrids as inner solvers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.block import Block
from blockprec.errors import InputError
from blockprec.kernels.operator import Operator
from blockprec.kernels.vectors import dot

_CYCLES = 2
_TAKES_CONSTANTS = ("smoothed_aggregation", "rootnode")


class PyAmg(Operator):
    """Cycles of `pyamg.METHOD_solver` on a block whose near-null vectors are `constants`.

    `options` are that function's keywords, and `cycle`. A keyword such as `strength` takes its own
    as "strength.theta".
    """

    def __init__(
        self, block: Block, constants: np.ndarray | None, cycles: int | None, method: str,
        options: Mapping[str, Any],
    ) -> None:  # fmt: skip
        import pyamg  # slow to import

        super().__init__(size := block.shape[0])
        A, keywords = block.matrix(), _nested(options)
        A = sp.csr_matrix((A.data, A.indices.astype(np.int32), A.indptr.astype(np.int32)), A.shape)
        self.cycles, self._cycle = cycles or _CYCLES, str(keywords.pop("cycle", "V")).upper()
        if method in _TAKES_CONSTANTS:
            kind = "hermitian" if block.symmetric else "nonsymmetric"
            keywords = {"B": constants, "symmetry": kind, **keywords}
        state = np.random.get_state()
        try:
            np.random.seed(0)
            self._levels = getattr(pyamg, f"{method}_solver")(A.copy(), **keywords)
            x, y = np.sqrt(abs(A.diagonal())) * np.random.default_rng(0).standard_normal((2, size))
            Px, Py = self.apply(x), self.apply(y)
        except (TypeError, ValueError, NameError, KeyError, NotImplementedError) as error:
            raise InputError(
                f"pyamg.{method}_solver failed on {block.name}: {error}. Check the keys that "
                "begin with pyamg against its manual."
            ) from error
        finally:
            np.random.set_state(state)
        skew = abs(dot(y, Px) - dot(x, Py))  # the smoothers are the user's to choose
        self.symmetric = skew <= 1e-8 * abs(dot(x, Px) * dot(y, Py)) ** 0.5

    def apply(self, x: np.ndarray) -> np.ndarray:
        y: np.ndarray = self._levels.solve(x, tol=0.0, maxiter=self.cycles, cycle=self._cycle)
        return y


def _nested(options: Mapping[str, Any]) -> dict[str, Any]:
    """PyAMG takes a choice that has options of its own as (choice, {option: value})."""
    keywords = {key: value for key, value in options.items() if "." not in key}
    for key, value in options.items():
        outer, dot_, inner = key.partition(".")
        if not dot_:
            continue
        if outer not in keywords:
            raise InputError(f"pyamg.{key} is an option of a choice. Give pyamg.{outer} too.")
        if not isinstance(keywords[outer], tuple):
            keywords[outer] = keywords[outer], {}
        keywords[outer][1][inner] = value
    return keywords
