#include "condensation/locality.hpp"

#include <vector>

namespace blockprec {

void find_cliques(Sparsity A, In<int64_t> rows, double missing, Out<bool> found) {
    parallel_for(rows.size, 400.0 * rows.size, [=](Index lo, Index hi) {
        std::vector<int32_t> neighbour_of(A.rows(), -1);
        for (Index r = lo; r < hi; ++r) {
            check_interrupt_at(r);
            const Range row = A.row(rows[r]);
            for (Index k : row) neighbour_of[A.indices[k]] = int32_t(r);
            double spare = missing * double(row.size()) * double(row.size() - 1);
            for (Index k : row) {
                Index shared = 0;
                for (Index l : A.row(A.indices[k])) shared += neighbour_of[A.indices[l]] == r;
                spare -= double(row.size() - shared);
                if (spare < 0) break;
            }
            found[r] = spare >= 0;
        }
    });
}

void find_pivots(Sparse A, Groups cells, double tolerance, Out<bool> found) {
    parallel_for(cells.count(), 100.0 * A.entries(), [=](Index lo, Index hi) {
        std::vector<double> entries;
        for (Index K = lo; K < hi; ++K) {
            const In<int32_t> own = cells[K];
            const Index n = own.size;
            entries.assign(n * n, 0.0);
            const Table<double> X{entries.data(), n, n};
            for (Index i = 0; i < n; ++i) {
                for (Index k : A.row(own[i])) X(i, cells.local[A.indices[k]]) = A.data[k];
            }
            for (Index step = 0; step < n; ++step) {
                if (step % 64 == 63) check_interrupt();
                Index best = 0;
                for (Index i = 1; i < n; ++i) best = X(i, i) > X(best, best) ? i : best;
                if (!(X(best, best) > tolerance)) break;
                found[own[best]] = true;
                for (Index i = 0; i < n; ++i) {
                    if (i == best) continue;
                    const double factor = X(i, best) / X(best, best);
                    for (Index j = 0; j < n; ++j) X(i, j) -= factor * X(best, j);
                }
                for (Index j = 0; j < n; ++j) X(best, j) = 0;
            }
        }
    });
}

}  // namespace blockprec
