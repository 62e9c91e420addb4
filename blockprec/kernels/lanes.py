"""Short-hand for writing LLVM vector code. `b` is always an llvmlite IRBuilder."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from typing import Any

from llvmlite import ir
from numba.core import cgutils

LANES = 4
AHEAD = 640  # entries by which a stream is prefetched
I32, I64, F64 = ir.IntType(32), ir.IntType(64), ir.DoubleType()
VECTOR = ir.VectorType(F64, LANES)

_FUSE = ("contract",)


def at(b: Any, pointer: Any, *offsets: Any) -> Any:
    return b.gep(pointer, [reduce(b.add, offsets)])


def minimum(b: Any, left: Any, right: Any) -> Any:
    return b.select(b.icmp_signed("<", left, right), left, right)


def splat(b: Any, value: Any) -> Any:
    kind = ir.VectorType(value.type, LANES)
    first = b.insert_element(kind(ir.Undefined), value, I32(0))
    return b.shuffle_vector(first, first, ir.VectorType(I32, LANES)([0] * LANES))


def load(b: Any, pointer: Any, count: Any = LANES) -> Any:
    """A float64 vector from `pointer`, with zeros, and no reading, in lanes from `count` on."""
    element = pointer.type.pointee
    kind = ir.VectorType(element, LANES)
    if isinstance(count, int) and count != 3:
        part = ir.VectorType(element, count)
        value = b.load(b.bitcast(pointer, part.as_pointer()), align=4)
        picks = ir.VectorType(I32, LANES)([min(lane, count) for lane in range(LANES)])
        return widened(b, b.shuffle_vector(value, part([0.0] * count), picks))
    count = splat(b, I64(count) if isinstance(count, int) else count)
    mask = b.icmp_signed("<", ir.VectorType(I64, LANES)(list(range(LANES))), count)
    name = f"llvm.masked.load.v{LANES}f{64 if element == F64 else 32}.p0"
    address = b.bitcast(pointer, kind.as_pointer())
    return widened(b, _call(b, name, kind, address, I32(4), mask, kind([0.0] * LANES)))


def update(b: Any, pointer: Any, factor: Any, value: Any) -> None:
    """Store a number or a vector, plus `factor` times what was there unless `factor` is None."""
    stored, narrow = pointer.type.pointee, pointer.type.pointee != F64
    if value.type == VECTOR:
        stored = ir.VectorType(stored, LANES)
        pointer, factor = b.bitcast(pointer, stored.as_pointer()), factor and splat(b, factor)
    if factor is not None:
        old = widened(b, b.load(pointer, align=4))
        value = b.fadd(b.fmul(factor, old, flags=_FUSE), value, flags=_FUSE)
    b.store(b.fptrunc(value, stored) if narrow else value, pointer, align=4)


def widened(b: Any, value: Any) -> Any:
    wide = VECTOR if isinstance(value.type, ir.VectorType) else F64
    return value if value.type == wide else b.fpext(value, wide)


def prefetch(b: Any, pointer: Any) -> None:
    """Into the second-level cache, which can await more lines than the first. It never faults."""
    address = b.bitcast(pointer, cgutils.voidptr_t)
    _call(b, "llvm.prefetch.p0", ir.VoidType(), address, I32(0), I32(2), I32(1))


@contextmanager
def loop(b: Any, stop: Any, step: Any = None) -> Iterator[Any]:
    """range(0, stop, step), not unrolled: at these lengths the remainder code costs more."""
    with cgutils.for_range_slice(b, I64(0), stop, step or I64(1)) as (index, _):
        yield index
        latch = b.block
    option = b.module.add_metadata([ir.MetaDataString(b.module, "llvm.loop.unroll.disable")])
    node = ir.values.MDValue(b.module, [], name=str(len(b.module.metadata)))
    node.operands = (node, option)  # LLVM tells loops apart by a node that names itself
    latch.terminator.set_metadata("llvm.loop", node)


class Sum:
    """A vector of running sums of products."""

    def __init__(self, b: Any) -> None:
        self._b, self._slot = b, cgutils.alloca_once_value(b, VECTOR([0.0] * LANES))

    def add(self, left: Any, right: Any) -> None:
        b = self._b
        b.store(b.fadd(self.value(), b.fmul(left, right, flags=_FUSE), flags=_FUSE), self._slot)

    def value(self) -> Any:
        return self._b.load(self._slot)

    def across(self) -> Any:
        """The sum of the lanes."""
        b, vector = self._b, self.value()
        x = [b.extract_element(vector, I32(lane)) for lane in range(LANES)]
        return b.fadd(b.fadd(x[0], x[2]), b.fadd(x[1], x[3]))


def _call(b: Any, name: str, returns: Any, *args: Any) -> Any:
    kind = ir.FunctionType(returns, [arg.type for arg in args])
    return b.call(cgutils.get_or_insert_function(b.module, kind, name), args)
