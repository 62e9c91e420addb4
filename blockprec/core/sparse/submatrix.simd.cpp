#include "sparse/submatrix.hpp"

#include <algorithm>
#include <vector>

#include "simd/dense.hpp"

namespace blockprec::BLOCKPREC_ISA {
namespace {

constexpr Index ahead = 8;  // rows by which entries are prefetched

typedef int32_t Integers __attribute__((vector_size(sizeof(Vec))));
constexpr Index integer_lanes = 2 * lanes;

// The rank of each of n distinct numbers. Sorting a short row would mispredict its branches.
// Both arrays have room for whole vectors.
BLOCKPREC_INLINE void find_ranks(const int32_t* numbers, Index n, int32_t* ranks) {
    for (Index first = 0; first < n; first += integer_lanes) {
        Integers own, below{};
        std::memcpy(&own, numbers + first, sizeof own);
        for (Index k = 0; k < n; ++k) below -= numbers[k] < own;  // true is -1
        std::memcpy(ranks + first, &below, sizeof below);
    }
}

BLOCKPREC_INLINE void prefetch_row(const Sparse& A, Index i) {
    const Range row = A.row(i);
    const Index stride = A.indices.stride;
    prefetch_all(A.indices.data + row.first * stride, row.size() * stride + 15);
    prefetch_all(A.data.data + row.first, row.size() + 7);
}

}  // namespace

void permute_entries(Submatrix A, In<int64_t> indptr, Index longest, Entries out) {
    parallel_for(A.rows.size, 64.0 * A.matrix.entries(), [=](Index lo, Index hi) {
        const Sparse M = A.matrix;
        std::vector<int32_t> scratch(2 * (longest + integer_lanes));
        int32_t *const columns = scratch.data(), *const ranks = columns + scratch.size() / 2;
        for (Index i = lo; i < hi; ++i) {
            const Index later = A.rows[std::min(i + 2 * ahead, hi - 1)];
            prefetch(static_cast<const int32_t*>(M.indptr.data), later << M.indptr.wide);
            prefetch_row(M, A.rows[std::min(i + ahead, hi - 1)]);

            const Range row = M.row(A.rows[i]), target = segment(indptr, i);
            const Index n = row.size();
            require(target.size() == n, "a row does not fit its place");
            const Out<int32_t> indices = slice(out.indices, target);
            const Out<double> data = slice(out.data, target);
            if (n > longest) {
                for (Index k = 0; k < n; ++k) indices[k] = A.place[M.indices[row.first + k]];
                std::copy_n(M.data.data + row.first, n, data.data);
                continue;
            }
            for (Index k = 0; k < n; ++k) columns[k] = A.place[M.indices[row.first + k]];
            find_ranks(columns, n, ranks);
            for (Index k = 0; k < n; ++k) {
                const Index rank = ranks[k];
                indices[rank] = columns[k];
                data[rank] = M.data[row.first + k];
            }
        }
    });
}

}  // namespace blockprec::BLOCKPREC_ISA
