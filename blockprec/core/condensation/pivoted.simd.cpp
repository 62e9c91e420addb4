#include "condensation/pivoted.hpp"

#include <algorithm>
#include <cmath>

#include "simd/dense.hpp"

namespace blockprec::BLOCKPREC_ISA {
namespace {

// Overwrites X with its inverse, by Gauss-Jordan with row exchanges. Returns whether it is regular.
// Rows are padded to whole vectors. `exchanged` has room for a number for each row.
bool invert(Table<double> X, double tolerance, Index* exchanged) {
    const Index n = X.rows;
    for (Index k = 0; k < n; ++k) {
        if (k % 32 == 31) check_interrupt();
        Index best = k;
        for (Index i = k + 1; i < n; ++i) {
            if (std::abs(X(i, k)) > std::abs(X(best, k))) best = i;
        }
        const double pivot = X(best, k);
        if (!(std::abs(pivot) > tolerance)) return false;
        exchanged[k] = best;

        // Column k becomes that of the identity, and is then treated like the others. Selecting it
        // in the registers spares a scalar store, for which the next vector load would wait.
        Vec numbers;
        for (int lane = 0; lane < lanes; ++lane) numbers[lane] = lane;
        const auto with_entry = [=](const double* row, Index j, double value) {
            return where(numbers == splat(double(k - j)), splat(value), load(row + j));
        };
        double *const pivot_row = &X(k, 0), *const best_row = &X(best, 0);
        for (Index j = 0; j < X.columns; j += lanes) {
            const Vec scaled = with_entry(best_row, j, 1) / pivot;
            store(best_row + j, load(pivot_row + j));
            store(pivot_row + j, scaled);
        }
        for (Index i = 0; i < n; ++i) {
            double* const row = &X(i, 0);
            const double factor = row[k];
            if (i == k || factor == 0) continue;
            for (Index j = 0; j < X.columns; j += lanes) {
                store(row + j, with_entry(row, j, 0) - factor * load(pivot_row + j));
            }
        }
    }
    for (Index k = n - 1; k >= 0; --k) {
        if (exchanged[k] == k) continue;
        for (Index i = 0; i < n; ++i) std::swap(X(i, k), X(i, exchanged[k]));
    }
    return true;
}

// Each of these copies a cell's part of a block to `out`, and returns how many entries it found.

Index gather_scaled(Table<double> out, const Sparse E, In<double> scale, const Groups cells,
                    Index K) {
    std::fill_n(out.data, out.rows * out.columns, 0.0);
    const In<int32_t> own = cells[K];
    Index count = 0;
    for (Index i = 0; i < own.size; ++i) {
        for (Index k : E.row(own[i])) {
            const Index j = E.indices[k];
            if (cells.of[j] != K) continue;
            out(i, cells.local[j]) = E.data[k] * scale[own[i]] * scale[j];
            ++count;
        }
    }
    return count;
}

Index gather_transposed(Table<double> out, const Sparse G, In<int32_t> trace, const Groups cells,
                        Index K) {
    std::fill_n(out.data, out.rows * out.columns, 0.0);
    Index count = 0;
    for (Index t = 0; t < trace.size; ++t) {
        for (Index k : G.row(trace[t])) {
            const Index j = G.indices[k];
            if (cells.of[j] != K) continue;
            out(cells.local[j], t) = G.data[k];
            ++count;
        }
    }
    return count;
}

// `place` is -1 for every trace, and is left so.
Index gather_rows(Table<double> out, const Sparse H, In<int32_t> own, In<int32_t> trace,
                  int32_t* place) {
    std::fill_n(out.data, out.rows * out.columns, 0.0);
    for (Index t = 0; t < trace.size; ++t) place[trace[t]] = int32_t(t);
    Index count = 0;
    for (Index i = 0; i < own.size; ++i) {
        for (Index k : H.row(own[i])) {
            const Index t = place[H.indices[k]];
            if (t < 0) continue;
            out(i, t) = H.data[k];
            ++count;
        }
    }
    for (Index j : trace) place[j] = -1;
    return count;
}

// C = A^T B, some rows at a time, so that Ctrl-C can stop it on a huge cell.
void multiply_transposed(Table<double> C, Table<double> A, Table<double> B) {
    constexpr Index together = 96;
    for (Index i = 0; i < C.rows; i += together) {
        if (i > 0) check_interrupt();
        gemm(C.row(i).data, C.columns, std::min(together, C.rows - i), 0.0, 1.0, B.data, B.columns,
             B.rows, A.data + i, A.columns, 1);
    }
}

Index padded(Index n) { return (n + lanes - 1) / lanes * lanes; }

// Eliminates one cell after another, in scratch space for cells of up to `side` rows and columns.
class Eliminator {
public:
    Eliminator(const PivotedBlocks& blocks, const PivotedResults& results, Index side)
        : blocks_(blocks),
          results_(results),
          block_(side * padded(side)),
          left_(side * side),
          right_(side * side),
          product_(side * side),
          exchanged_(side),
          place_(blocks.symmetric ? 0 : blocks.G.rows(), -1) {}

    Index placed = 0;  // entries that have been gathered

    // Returns whether the block is regular.
    bool invert_block(Index K) {
        const In<int32_t> own = blocks_.cells[K];
        const In<double> scale = blocks_.scale;
        const Index n = own.size;
        const Table<double> X{block_.data(), n, padded(n)};
        placed += gather_scaled(X, blocks_.E, scale, blocks_.cells, K);
        if (!invert(X, blocks_.tolerance, exchanged_.data())) return false;
        double* const Z = results_.inverses.data + results_.offset[K];
        for (Index j = 0; j < n; ++j) {
            for (Index i = 0; i < n; ++i) Z[j * n + i] = X(i, j) * scale[own[i]] * scale[own[j]];
        }
        return true;
    }

    void make_factors(Index K, In<int32_t> trace, Out<double> diagonal) {
        const Index n = blocks_.cells.size(K), m = trace.size;
        const Table<double> Gt{left_.data(), n, m}, ZH{product_.data(), n, m};
        const Table<double> H{blocks_.symmetric ? left_.data() : right_.data(), n, m};
        placed += gather_transposed(Gt, blocks_.G, trace, blocks_.cells, K);
        if (!blocks_.symmetric) {
            placed += gather_rows(H, blocks_.H, blocks_.cells[K], trace, place_.data());
        }
        const Table<double> Zt{results_.inverses.data + results_.offset[K], n, n};
        multiply_transposed(ZH, Zt, H);

        double* const V = results_.factors.V.data + results_.factors.start[K];
        double* const W = results_.factors.W.data + results_.factors.start[K];
        if (n <= m) {
            std::copy_n(Gt.data, n * m, V);
            std::copy_n(ZH.data, n * m, W);
        } else {
            multiply_transposed({W, m, m}, Gt, ZH);
            for (Index t = 0; t < m; ++t) V[t * m + t] = 1;
        }
        for (Index i = 0; i < n; ++i) {
            for (Index t = 0; t < m; ++t) diagonal[t] += Gt(i, t) * ZH(i, t);
        }
    }

private:
    const PivotedBlocks& blocks_;
    const PivotedResults& results_;
    std::vector<double> block_, left_, right_, product_;
    std::vector<Index> exchanged_;
    std::vector<int32_t> place_;
};

}  // namespace

Index eliminate_pivoted(const PivotedBlocks& blocks, const Incidence& incidence,
                        const PivotedResults& results) {
    std::atomic<Index> placed{0};
    const double bytes = 256.0 * results.factors.W.size + 32.0 * results.inverses.size;
    parallel_for(blocks.cells.count(), bytes, [&](Index lo, Index hi) {
        Index side = 0;
        for (Index K = lo; K < hi; ++K) {
            side = std::max({side, blocks.cells.size(K), incidence.traces_of(K).size});
        }
        Eliminator eliminator(blocks, results, side);
        for (Index K = lo; K < hi; ++K) {
            if (K % 16 == 0) check_interrupt();
            const Range traces = segment(incidence.trace_ptr, K);
            results.singular[K] = !eliminator.invert_block(K);
            if (results.singular[K] || traces.size() == 0) continue;
            eliminator.make_factors(K, incidence.traces_of(K), slice(results.diagonals, traces));
        }
        placed += eliminator.placed;
    });
    return placed;
}

}  // namespace blockprec::BLOCKPREC_ISA
