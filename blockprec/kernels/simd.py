"""The inner loops of every kernel, written in LLVM's portable vector instructions.

Cell blocks have 3 to 100 rows. At such lengths a loop vectorised by the compiler spends its time
in the scalar remainder, and BLAS in its call overhead. These loops keep their sums in registers
and mask the last lanes, so they never touch memory outside the ranges they are given.
Arrays are flat. They may be float32 or float64; the arithmetic is always float64.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types

from blockprec.kernels import lanes
from blockprec.kernels.lanes import AHEAD, F64, I64, LANES
from blockprec.kernels.product import Product

_EXACT = 6  # products with up to this many rows get code of their own

_int, _float = types.int64, types.float64
intrinsic: Any = extending.intrinsic  # callers omit the first parameter, Numba's typing context


@intrinsic
def gemv(
    _: Any, y: Any, y0: Any, m: Any, beta: Any, alpha: Any,
    A: Any, a0: Any, lda: Any, n: Any, x: Any, x0: Any, step: Any,
) -> Any:  # fmt: skip
    """y[y0 + i] = beta y[y0 + i] + alpha sum_j A[a0 + j lda + i] x[x0 + j step]; i < m, j < n."""
    signature = types.void(y, _int, _int, _float, _float, A, _int, _int, _int, x, _int, _int)
    return signature, _calling(_emit_gemv, inline=False)


@intrinsic
def gemm(
    _: Any, C: Any, c0: Any, m: Any, k: Any, beta: Any, alpha: Any,
    A: Any, a0: Any, lda: Any, n: Any, B: Any, b0: Any, step: Any, ldb: Any,
) -> Any:  # fmt: skip
    """`gemv` for k columns, the l-th from c0 + l m and b0 + l ldb."""
    signature = types.void(C, *[_int] * 3, _float, _float, A, *[_int] * 3, B, *[_int] * 3)
    return signature, _calling(_emit_gemm, inline=False)


@intrinsic
def panel_gemv(
    _: Any, y: Any, rows: Any, r0: Any, m: Any, beta: Any, alpha: Any,
    A: Any, a0: Any, n: Any, x: Any, columns: Any, c0: Any,
) -> Any:  # fmt: skip
    """`gemv` with lda = m, on y[rows[r0 + i]] and x[columns[c0 + j]]."""
    signature = types.void(y, rows, _int, _int, _float, _float, A, _int, _int, x, columns, _int)
    return signature, _calling(_emit_panel_gemv, inline=True)


@intrinsic
def dot(_: Any, n: Any, a: Any, a0: Any, x: Any, x0: Any) -> Any:
    """The sum of a[a0 + i] x[x0 + i] for i < n."""
    return _float(_int, a, _int, x, _int), _calling(_emit_dot, inline=True)


@intrinsic
def row_dots(_: Any, z: Any, m: Any, A: Any, a0: Any, lda: Any, n: Any, x: Any, x0: Any) -> Any:
    """z[i] = sum_j A[a0 + i lda + j] x[x0 + j]; i < m, j < n. `z` needs three spare entries."""
    signature = types.void(z, _int, A, _int, _int, _int, x, _int)
    return signature, _calling(_emit_row_dots, inline=True)


@intrinsic
def sparse_dot(_: Any, lo: Any, hi: Any, data: Any, indices: Any, x: Any) -> Any:
    """The sum of data[k] x[indices[k]] for k in lo..hi. `data` may be None, for ones."""
    return _float(_int, _int, data, indices, x), _calling(_emit_sparse_dot, inline=True)


def _calling(emit: Callable[..., None], inline: bool) -> Callable[..., Any]:
    """A code generator that calls the function `emit` writes, with arrays as bare pointers."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [
            context.make_array(kind)(context, builder, arg).data
            if isinstance(kind, types.Array)
            else arg
            for kind, arg in zip(signature.args, args, strict=True)
        ]
        dtypes = [kind.dtype for kind in signature.args if isinstance(kind, types.Array)]
        returns = F64 if signature.return_type == _float else ir.VoidType()
        function = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(returns, [value.type for value in values]),
            "_".join([emit.__name__, *map(str, dtypes)]),
        )
        if function.is_declaration:
            function.linkage = "internal"
            if inline:
                function.attributes.add("alwaysinline")
            emit(ir.IRBuilder(function.append_basic_block()), *function.args)
        result = builder.call(function, values)
        return result if returns == F64 else context.get_dummy_value()

    return generate


def _emit_gemv(
    b: Any, y: Any, y0: Any, m: Any, beta: Any, alpha: Any,
    A: Any, a0: Any, lda: Any, n: Any, x: Any, x0: Any, step: Any,
) -> None:  # fmt: skip
    def x_at(j: Any, _: Any) -> Any:
        return lanes.at(b, x, x0, b.mul(j, step))

    def y_at(i: Any, _: Any) -> Any:
        return lanes.at(b, y, y0, i)

    Product(b, n, I64(1), alpha, beta, lanes.at(b, A, a0), lda, x_at, y_at).emit(m, exact=0)


def _emit_gemm(
    b: Any, C: Any, c0: Any, m: Any, k: Any, beta: Any, alpha: Any,
    A: Any, a0: Any, lda: Any, n: Any, B: Any, b0: Any, step: Any, ldb: Any,
) -> None:  # fmt: skip
    def x_at(j: Any, l: Any) -> Any:
        return lanes.at(b, B, b0, b.mul(j, step), b.mul(l, ldb))

    def y_at(i: Any, l: Any) -> Any:
        return lanes.at(b, C, c0, i, b.mul(l, m))

    Product(b, n, k, alpha, beta, lanes.at(b, A, a0), lda, x_at, y_at).emit(m, _EXACT)


def _emit_panel_gemv(
    b: Any, y: Any, rows: Any, r0: Any, m: Any, beta: Any, alpha: Any,
    A: Any, a0: Any, n: Any, x: Any, columns: Any, c0: Any,
) -> None:  # fmt: skip
    def x_at(j: Any, _: Any) -> Any:
        return lanes.at(b, x, b.zext(b.load(lanes.at(b, columns, c0, j)), I64))

    def y_at(i: Any, _: Any) -> Any:
        return lanes.at(b, y, b.zext(b.load(lanes.at(b, rows, r0, i)), I64))

    Product(b, n, I64(1), alpha, beta, lanes.at(b, A, a0), m, x_at, y_at, True).emit(m, _EXACT)


def _emit_sparse_dot(b: Any, lo: Any, hi: Any, data: Any, indices: Any, x: Any) -> None:
    total = cgutils.alloca_once_value(b, F64(0))
    with lanes.loop(b, b.sub(hi, lo)) as k:
        index = b.load(lanes.at(b, indices, lo, k))
        term = b.load(lanes.at(b, x, index if index.type == I64 else b.zext(index, I64)))
        if data.type.pointee == F64:
            term = b.fmul(term, b.load(lanes.at(b, data, lo, k)))
        b.store(b.fadd(b.load(total), term), total)
    b.ret(b.load(total))


def _dots(b: Any, n: Any, rows: list[Any], x: Any, ahead: Any = None) -> list[Any]:
    """The dot product of each of `rows` with x."""
    sums = [lanes.Sum(b) for _ in rows]

    def add(j: Any, count: Any) -> None:
        right = lanes.load(b, lanes.at(b, x, j), count)
        if ahead is not None:  # as many entries as this step reads, but in the order of memory
            for line in range(0, LANES * len(rows), 8):
                lanes.prefetch(b, lanes.at(b, rows[0], b.mul(j, I64(len(rows))), ahead, I64(line)))
        for row, total in zip(rows, sums, strict=True):
            total.add(lanes.load(b, lanes.at(b, row, j), count), right)

    rest = b.urem(n, I64(LANES))
    with lanes.loop(b, b.sub(n, rest), I64(LANES)) as j:
        add(j, LANES)
    with b.if_then(b.icmp_signed(">", rest, I64(0))):
        add(b.sub(n, rest), rest)
    return [total.across() for total in sums]


def _emit_dot(b: Any, n: Any, a: Any, a0: Any, x: Any, x0: Any) -> None:
    b.ret(_dots(b, n, [lanes.at(b, a, a0)], lanes.at(b, x, x0))[0])


def _emit_row_dots(
    b: Any, z: Any, m: Any, A: Any, a0: Any, lda: Any, n: Any, x: Any, x0: Any
) -> None:
    ahead = b.add(b.mul(n, I64(4)), I64(AHEAD))
    with lanes.loop(b, m, I64(4)) as first:  # four rows share each load of x; the last repeats
        numbers = [lanes.minimum(b, b.add(first, I64(k)), b.sub(m, I64(1))) for k in range(4)]
        rows = [lanes.at(b, A, a0, b.mul(i, lda)) for i in numbers]
        for k, value in enumerate(_dots(b, n, rows, lanes.at(b, x, x0), ahead)):
            b.store(value, lanes.at(b, z, first, I64(k)))
    b.ret_void()
