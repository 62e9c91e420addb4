"""The LLVM code of a small dense product, y = beta y + alpha A x."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from blockprec.kernels import lanes
from blockprec.kernels.lanes import AHEAD, F64, I32, I64, LANES

_MAX_VECTORS = 7  # sums held in registers at once
_UNROLL = 3  # columns in each trip of a narrow product, each with sums of its own


@dataclass
class Product:
    """A has n columns, `lda` apart. `x_at(j, l)` and `y_at(i, l)` give addresses, for l < k.

    A `panel` is prefetched, and its y may be scattered.
    """

    b: Any
    n: Any
    k: Any
    alpha: Any
    beta: Any
    A: Any
    lda: Any
    x_at: Callable[[Any, Any], Any]
    y_at: Callable[[Any, Any], Any]
    panel: bool = False

    def emit(self, m: Any, exact: int) -> None:
        """The whole function: code for each m up to `exact`, and strips of rows for any other."""
        b, general, width = self.b, self.b.append_basic_block(), I64(LANES * _MAX_VECTORS)
        by_size = b.switch(m, general)
        for size in range(1, exact + 1):
            b.position_at_end(b.append_basic_block())
            by_size.add_case(I64(size), b.block)
            self._strip(I64(0), [min(LANES, size - row) for row in range(0, size, LANES)], _UNROLL)
            b.ret_void()

        b.position_at_end(general)
        with lanes.loop(b, m, width) as first:
            rows, end = lanes.minimum(b, b.sub(m, first), width), b.append_basic_block()
            by_vectors = b.switch(b.udiv(b.sub(rows, I64(1)), I64(LANES)), end)
            for full in range(_MAX_VECTORS):
                b.position_at_end(b.append_basic_block())
                by_vectors.add_case(I64(full), b.block)
                self._strip(first, [*[LANES] * full, b.sub(rows, I64(LANES * full))], 1)
                b.branch(end)
            b.position_at_end(end)
        b.ret_void()

    def _strip(self, first: Any, counts: list[Any], unroll: int) -> None:
        """The rows from `first` on, as vectors with the given numbers of lanes."""
        b = self.b
        with lanes.loop(b, self.k) as l:
            sums = [[lanes.Sum(b) for _ in counts] for _ in range(unroll)]

            def column(j: Any, totals: list[lanes.Sum], prefetch: bool) -> None:
                factor = lanes.splat(b, lanes.widened(b, b.load(self.x_at(j, l))))
                for v, (total, count) in enumerate(zip(totals, counts, strict=True)):
                    entries = lanes.at(b, self.A, first, b.mul(j, self.lda), I64(LANES * v))
                    if prefetch and v % 4 == 0:
                        lanes.prefetch(b, lanes.at(b, entries, I64(AHEAD)))
                    total.add(lanes.load(b, entries, count), factor)

            rest = b.urem(self.n, I64(unroll))
            with lanes.loop(b, b.sub(self.n, rest), I64(unroll)) as j:
                for u, totals in enumerate(sums):
                    column(b.add(j, I64(u)), totals, self.panel and u == 0)
            if unroll > 1:
                with lanes.loop(b, rest) as j:
                    column(b.add(b.sub(self.n, rest), j), sums[0], False)

            values = [total.value() for total in sums[0]]
            for totals in sums[1:]:
                values = [b.fadd(v, total.value()) for v, total in zip(values, totals, strict=True)]
            values = [b.fmul(value, lanes.splat(b, self.alpha)) for value in values]
            with b.if_else(b.fcmp_unordered("!=", self.beta, F64(0))) as branches:
                for branch, factor in zip(branches, (self.beta, None), strict=True):
                    with branch:
                        for v, (value, count) in enumerate(zip(values, counts, strict=True)):
                            self._store(b.add(first, I64(LANES * v)), l, value, count, factor)

    def _store(self, row: Any, l: Any, value: Any, count: Any, factor: Any) -> None:
        b, known = self.b, isinstance(count, int)
        if known and count == LANES and not self.panel:
            lanes.update(b, self.y_at(row, l), factor, value)
            return
        # Lane by lane: masked stores are slower than this on many processors.
        for lane in range(count if known else LANES):
            with b.if_then(b.icmp_signed("<", I64(lane), I64(LANES) if known else count)):
                entry = b.extract_element(value, I32(lane))
                lanes.update(b, self.y_at(b.add(row, I64(lane)), l), factor, entry)
