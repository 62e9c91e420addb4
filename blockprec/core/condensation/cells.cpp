#include "condensation/cells.hpp"

#include <algorithm>
#include <vector>

namespace blockprec {

Index first_coupling(Sparsity A, In<int32_t> row_cell, In<int32_t> column_cell) {
    std::atomic<Index> first{A.entries()};
    parallel_for(A.rows(), 8.0 * A.entries(), [=, &first](Index lo, Index hi) {
        for (Index i = lo; i < hi; ++i) {
            for (Index k : A.row(i)) {
                if (column_cell[A.indices[k]] == row_cell[i]) continue;
                for (Index known = first; k < known;) {
                    if (first.compare_exchange_weak(known, k)) break;
                }
                return;
            }
        }
    });
    return first < A.entries() ? first.load() : -1;
}

void identify_rows(Sparsity G, In<int32_t> cell_of, In<int64_t> cell_keys, Out<int64_t> keys,
                   Out<int64_t> counts) {
    parallel_for(G.rows(), 8.0 * G.entries(), [=](Index lo, Index hi) {
        std::vector<int32_t> last_row(cell_keys.size, -1);
        for (Index i = lo; i < hi; ++i) {
            std::uint64_t key = 0;
            Index count = 0, previous = -1;
            for (Index k : G.row(i)) {
                const Index K = cell_of[G.indices[k]];
                if (__builtin_expect(K == previous, true)) continue;
                previous = K;
                if (last_row[K] == i) continue;
                last_row[K] = int32_t(i);
                key += cell_keys[K];
                ++count;
            }
            keys[i] = int64_t(key);
            counts[i] = count;
        }
    });
}

void list_cells(Sparsity G, In<int64_t> rows, Groups unknowns, In<int64_t> ptr,
                Out<int32_t> cells) {
    parallel_for(rows.size, 4.0 * G.entries(), [=](Index lo, Index hi) {
        std::vector<int32_t> last_row(unknowns.count(), -1);
        for (Index r = lo; r < hi; ++r) {
            Index next = ptr[r];
            for (Index k : G.row(rows[r])) {
                const int32_t K = unknowns.of[G.indices[k]];
                if (last_row[K] == r) continue;
                last_row[K] = int32_t(r);
                require(next < ptr[r + 1], "a row touches more cells than it has room for");
                cells[next++] = K;
            }
        }
    });
}

bool touches_same_cells(Sparsity G, In<int32_t> group_of, In<int32_t> cell_of,
                        Incidence incidence) {
    std::atomic<bool> same{true};
    parallel_for(G.rows(), 4.0 * G.entries(), [=, &same](Index lo, Index hi) {
        for (Index i = lo; i < hi; ++i) {
            const In<int32_t> listed = incidence.cells_of(group_of[i]);
            int32_t last = -1;
            for (Index k : G.row(i)) {
                const int32_t K = cell_of[G.indices[k]];
                if (K == last) continue;
                for (int32_t cell : listed) last = cell == K ? K : last;
                if (K != last) return same.store(false);
            }
        }
    });
    return same;
}

}  // namespace blockprec
