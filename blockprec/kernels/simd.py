"""The two inner loops of every kernel, written in LLVM's portable vector instructions.

Cell blocks have 3 to 100 rows. At such lengths a loop vectorised by the compiler spends its time
in the scalar remainder, and BLAS in its call overhead. These loops keep their sums in registers
and mask the last lanes, so they never touch memory outside the ranges they are given.
Matrices may be float32 or float64; the arithmetic is always float64.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

_LANES = 4
_MAX_VECTORS = 6  # sums held in registers at once

_I32, _I64, _F64 = ir.IntType(32), ir.IntType(64), ir.DoubleType()
_VECTOR = ir.VectorType(_F64, _LANES)
_ZERO = _VECTOR([0.0] * _LANES)
_FUSE = ("contract",)


@intrinsic
def gemv(
    _: Any, y: Any, y0: Any, m: Any, beta: Any, alpha: Any,
    A: Any, a0: Any, lda: Any, n: Any, x: Any, x0: Any, step: Any,
) -> Any:  # fmt: skip
    """y[y0 + i] = beta y[y0 + i] + alpha sum_j A[a0 + j lda + i] x_j, for i < m and j < n.

    x_j is x[x0 + j step], or x[step[x0 + j]] if `step` is an array. Arrays are flat.
    """
    i, f = types.int64, types.float64
    step = step if isinstance(step, types.Array) else i
    return types.void(y, i, i, f, f, A, i, i, i, x, i, step), _calling("gemv", _emit_gemv)


@intrinsic
def dot(_: Any, n: Any, a: Any, a0: Any, x: Any, x0: Any) -> Any:
    """The sum of a[a0 + i] x[x0 + i] for i < n."""
    i = types.int64
    return types.float64(i, a, i, x, i), _calling("dot", _emit_dot)


def _calling(name: str, emit: Callable[..., None]) -> Callable[..., Any]:
    """A code generator that calls the function `emit` writes, with arrays as bare pointers."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [
            context.make_array(kind)(context, builder, arg).data
            if isinstance(kind, types.Array)
            else arg
            for kind, arg in zip(signature.args, args, strict=True)
        ]
        dtypes = [kind.dtype for kind in signature.args if isinstance(kind, types.Array)]
        returns = _F64 if signature.return_type == types.float64 else ir.VoidType()
        function = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(returns, [value.type for value in values]),
            "_".join(["blockprec", name, *map(str, dtypes)]),
        )
        if function.is_declaration:
            function.linkage = "internal"
            elements = [context.get_data_type(dtype) for dtype in dtypes]
            emit(ir.IRBuilder(function.append_basic_block()), elements, *function.args)
        result = builder.call(function, values)
        return result if returns == _F64 else context.get_dummy_value()

    return generate


def _splat(b: Any, value: Any) -> Any:
    kind = ir.VectorType(value.type, _LANES)
    first = b.insert_element(kind(ir.Undefined), value, _I32(0))
    return b.shuffle_vector(first, first, ir.VectorType(_I32, _LANES)([0] * _LANES))


def _load(b: Any, element: Any, array: Any, start: Any, count: Any = None) -> Any:
    """A float64 vector from array[start:], with zeros in the lanes from `count` on."""
    kind = ir.VectorType(element, _LANES)
    address = b.bitcast(b.gep(array, [start]), kind.as_pointer())
    if count is None:
        value = b.load(address, align=4)
    else:
        lanes = ir.VectorType(_I64, _LANES)(list(range(_LANES)))
        mask = b.icmp_signed("<", lanes, _splat(b, count))
        load = cgutils.get_or_insert_function(
            b.module,
            ir.FunctionType(kind, [address.type, _I32, mask.type, kind]),
            f"llvm.masked.load.v{_LANES}f{64 if element == _F64 else 32}.p0",
        )
        value = b.call(load, [address, _I32(4), mask, kind([0.0] * _LANES)])
    return value if element == _F64 else b.fpext(value, _VECTOR)


def _accumulate(b: Any, total: Any, left: Any, right: Any) -> None:
    b.store(b.fadd(b.load(total), b.fmul(left, right, flags=_FUSE), flags=_FUSE), total)


def _emit_gemv(
    b: Any, elements: Any, y: Any, y0: Any, m: Any, beta: Any, alpha: Any,
    A: Any, a0: Any, lda: Any, n: Any, x: Any, x0: Any, step: Any,
) -> None:  # fmt: skip
    adding = b.fcmp_unordered("!=", beta, _F64(0))

    def x_at(j: Any) -> Any:
        if step.type == _I64:
            index = b.add(x0, b.mul(j, step))
        else:
            index = b.sext(b.load(b.gep(step, [b.add(x0, j)])), _I64)
        return _splat(b, b.load(b.gep(x, [index])))

    def update(address: Any, value: Any, factor: Any) -> None:
        with b.if_else(adding) as (add, overwrite):
            with add:
                old = b.fmul(factor, b.load(address, align=8), flags=_FUSE)
                b.store(b.fadd(old, value, flags=_FUSE), address, align=8)
            with overwrite:
                b.store(value, address, align=8)

    def strip(first: Any, rows: Any, vectors: int) -> None:
        """Rows first..first+rows, of which all but the last vector are full."""
        last = b.sub(rows, _I64(_LANES * (vectors - 1)))
        sums = [cgutils.alloca_once_value(b, _ZERO) for _ in range(vectors)]
        with cgutils.for_range(b, n) as loop:
            factor, column = x_at(loop.index), b.add(b.add(a0, first), b.mul(loop.index, lda))
            for v, total in enumerate(sums):
                start, count = b.add(column, _I64(_LANES * v)), last if v == vectors - 1 else None
                _accumulate(b, total, _load(b, elements[1], A, start, count), factor)
        for v, total in enumerate(sums):
            value = b.fmul(b.load(total), _splat(b, alpha), flags=_FUSE)
            address = b.gep(y, [b.add(b.add(y0, first), _I64(_LANES * v))])
            if v < vectors - 1:
                update(b.bitcast(address, _VECTOR.as_pointer()), value, _splat(b, beta))
                continue
            for lane in range(_LANES):  # masked stores are slower than this on many processors
                with b.if_then(b.icmp_signed("<", _I64(lane), last)):
                    update(b.gep(address, [_I64(lane)]), b.extract_element(value, _I32(lane)), beta)

    width = _I64(_LANES * _MAX_VECTORS)
    with cgutils.for_range_slice(b, _I64(0), m, width) as (first, _):
        left = b.sub(m, first)
        rows = b.select(b.icmp_signed("<", left, width), left, width)
        end = b.append_basic_block()
        switch = b.switch(b.udiv(b.add(rows, _I64(_LANES - 1)), _I64(_LANES)), end)
        for vectors in range(1, _MAX_VECTORS + 1):
            b.position_at_end(b.append_basic_block())
            switch.add_case(_I64(vectors), b.block)
            strip(first, rows, vectors)
            b.branch(end)
        b.position_at_end(end)
    b.ret_void()


def _emit_dot(b: Any, elements: Any, n: Any, a: Any, a0: Any, x: Any, x0: Any) -> None:
    sums = [cgutils.alloca_once_value(b, _ZERO) for _ in range(2)]

    def add(first: Any, masked: bool) -> None:
        for v, total in enumerate(sums):
            i = b.add(first, _I64(_LANES * v))
            count = b.sub(n, i) if masked else None
            left = _load(b, elements[0], a, b.add(a0, i), count)
            _accumulate(b, total, left, _load(b, elements[1], x, b.add(x0, i), count))

    width = _I64(_LANES * len(sums))
    full = b.sub(n, b.urem(n, width))
    with cgutils.for_range_slice(b, _I64(0), full, width) as (first, _):
        add(first, masked=False)
    with b.if_then(b.icmp_signed("<", full, n)):
        add(full, masked=True)
    total = b.fadd(b.load(sums[0]), b.load(sums[1]))
    lanes = [b.extract_element(total, _I32(lane)) for lane in range(_LANES)]
    b.ret(b.fadd(b.fadd(lanes[0], lanes[2]), b.fadd(lanes[1], lanes[3])))
