"""The LLVM code of small dense products. `simd` says what the arguments mean."""

from typing import Any

from blockprec.kernels import lanes, tiles
from blockprec.kernels.lanes import I64, Sum

_TILE = 3  # a product of matrices holds this many vectors of this many columns in registers


def emit_gemv(
    b: Any, y: Any, y0: Any, m: Any, beta: Any, alpha: Any,
    A: Any, a0: Any, lda: Any, n: Any, x: Any, x0: Any, step: Any,
) -> None:  # fmt: skip
    for strip in tiles.strips(b, m, tiles.VECTORS):
        operands = lanes.at(b, A, a0), lda, n, [lanes.at(b, x, x0)], step
        _tile(b, strip, [lanes.at(b, y, y0)], beta, alpha, *operands)
    b.ret_void()


def emit_gemm(
    b: Any, C: Any, c0: Any, m: Any, k: Any, beta: Any, alpha: Any,
    A: Any, a0: Any, lda: Any, n: Any, B: Any, b0: Any, step: Any, ldb: Any,
) -> None:  # fmt: skip
    for size in lanes.cases(b, m, [*tiles.EXACT, None]):
        for strip in [tiles.whole(size)] if size else tiles.strips(b, m, _TILE):
            with lanes.loop(b, k, I64(_TILE)) as first:
                for width in lanes.cases(b, b.sub(k, first), [*range(1, _TILE), None]):
                    tile = [b.add(first, I64(l)) for l in range(width or _TILE)]
                    results = [lanes.at(b, C, c0, b.mul(l, m)) for l in tile]
                    factors = [lanes.at(b, B, b0, b.mul(l, ldb)) for l in tile]
                    _tile(b, strip, results, beta, alpha, lanes.at(b, A, a0), lda, n, factors, step)
    b.ret_void()


def _tile(
    b: Any, strip: tiles.Strip, results: list[Any], beta: Any, alpha: Any,
    A: Any, lda: Any, n: Any, factors: list[Any], step: Any,
) -> None:  # fmt: skip
    """On the rows of `strip`, each result = beta result + alpha A factor."""
    sums = [[Sum(b, count) for _, count in strip] for _ in results]
    with lanes.loop(b, n) as j:
        entries = [lanes.at(b, x, b.mul(j, step)) for x in factors]
        tiles.add_column(b, strip, sums, lanes.at(b, A, b.mul(j, lda)), entries)
    for y, totals in zip(results, sums, strict=True):
        for total in totals:
            total.scale(alpha)
        tiles.add_terms(b, strip, totals, [(beta, y)])
    for y, totals in zip(results, sums, strict=True):  # after all loads, which would wait for them
        tiles.store(b, strip, totals, y)
