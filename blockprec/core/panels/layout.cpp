#include "panels/layout.hpp"

#include <numeric>

namespace blockprec {
namespace {

template <int M, class T>
BLOCKPREC_INLINE void transpose_rows(const T* source, Index n, T* target) {
    for (Index j = 0; j < n; ++j) {
        for (int i = 0; i < M; ++i) target[i * n + j] = source[j * M + i];
    }
}

// Both are stored column by column, and the source is m x n.
template <class T>
BLOCKPREC_INLINE void transpose_block(const T* source, Index m, Index n, T* target) {
    if (m * n == 1) return void(*target = *source);
    if (m == 2) return transpose_rows<2>(source, n, target);
    if (m == 3) return transpose_rows<3>(source, n, target);
    if (m == 6) return transpose_rows<6>(source, n, target);
    for (Index j = 0; j < n; ++j) {
        for (Index i = 0; i < m; ++i) target[i * n + j] = source[j * m + i];
    }
}

// Fills the panels `own` of the transpose.
template <class T>
void transpose_part(const Panels A, const Panels& transpose, Range own) {
    std::vector<T*> next(own.size());
    for (Index J : own) next[J - own.first] = transpose.panel<T>(J);
    for (Index I = 0; I < A.row_groups(); ++I) {
        const Index m = A.height(I);
        const T* block = A.panel<T>(I);
        for (Index J : A.blocks(I)) {
            const Index n = A.block_width(J);
            if (own.contains(J)) {
                transpose_block(block, m, n, next[J - own.first]);
                next[J - own.first] += m * n;
            }
            block += m * n;
        }
        check_interrupt_at(I);
    }
}

}  // namespace

Index panel_widths(const Pattern& blocks, In<int64_t> cptr, Out<int64_t> widths) {
    std::atomic<Index> common{longest_run};
    parallel_for(widths.size, 8.0 * blocks.indices.size, [&](Index lo, Index hi) {
        Index run = longest_run, last = 0;
        for (Index I = lo; I < hi; ++I) {
            Index total = 0;
            for (Index J : blocks.row(I)) {
                const Index width = cptr[J + 1] - cptr[J];
                if (width != last) run = std::gcd(run, last = width);  // spares the divisions
                total += width;
            }
            widths[I] = total;
        }
        for (Index seen = common; !common.compare_exchange_weak(seen, std::gcd(seen, run));)
            continue;
    });
    return common;
}

void run_columns(const Pattern& blocks, In<int64_t> cptr, In<int64_t> start, Index run,
                 Out<int32_t> columns) {
    parallel_for(blocks.rows(), 16.0 * blocks.indices.size, [&](Index lo, Index hi) {
        const Index step = run;
        const int64_t* ptr = cptr.data;
        int32_t* next = columns.data + start[lo];
        for (Index J : slice(blocks.indices, {blocks.indptr[lo], blocks.indptr[hi]})) {
            for (Index j = ptr[J], end = ptr[J + 1]; j < end; j += step) *next++ = int32_t(j);
        }
    });
}

void transpose_panels(const Panels& A, const Panels& T) {
    // Each part reads the whole pattern, so there is only one for each thread.
    const int parts = thread_count(4 * A.cost());
    const Index count = T.row_groups();
    parallel_tasks(parts, parts, [&](Index part) {
        const Range own{count * part / parts, count * (part + 1) / parts};
        if (A.data.is<float>()) return transpose_part<float>(A, T, own);
        if (A.data.is<double>()) return transpose_part<double>(A, T, own);
        transpose_part<int16_t>(A, T, own);
    });
}

void unpack_panels(const Panels& A, In<int64_t> indptr, Out<int32_t> indices, Out<double> data) {
    parallel_for(A.row_groups(), A.cost(), [&](Index lo, Index hi) {
        with_entries(A.data, [&](auto values) {
            for (Index I = lo; I < hi; ++I) {
                const Index m = A.height(I), run = A.run;
                for (Index i = 0; i < m; ++i) {
                    Index target = indptr[A.rows[A.rptr[I] + i]], source = A.offset[I] + i;
                    for (Index column : slice(A.columns, segment(A.start, I))) {
                        for (Index j = 0; j < run; ++j, ++target, source += m) {
                            indices[target] = int32_t(column + j);
                            data[target] = values[source];
                        }
                    }
                }
            }
        });
    });
}

}  // namespace blockprec
