#include "condensation/cell_constants.hpp"

#include <cmath>

#include "condensation/batches.hpp"
#include "simd/batched.hpp"

namespace blockprec::BLOCKPREC_ISA {
namespace {

// Inverse iteration for one matrix W of n columns in each lane.
class InverseIteration {
public:
    InverseIteration(Index columns, Index rows) : W(columns, rows), C_(columns + 3, columns) {}

    Batch W;

    // Leaves the null vector in `entry`. Returns the squared distance of the second iterate from
    // it.
    Vec run(Index n, Index rank, double shift) {
        const Batch::View C = C_.view();
        const Index x = n, y = n + 1, scale = n + 2;  // the columns that follow the matrix
        for (Index i = n - 1; i >= 0; --i) {
            W.multiply_columns(i, i, n, 0, rank);
            C(scale, i) = where(W.product(i) > 0, 1 / sqrt(W.product(i)), splat(1));
            for (Index j = i; j < n; ++j) C(j, i) = W.product(j) * C(scale, i) * C(scale, j);
            C(i, i) += shift;
            // Irrational steps give starts that no symmetry of the cell makes orthogonal to it.
            C(x, i) = splat(1 + fraction(i * 0.7548776662));
            C(y, i) = splat(fraction(0.3 + i * i * 0.5698402910));
        }
        C_.cholesky(n, n, 0);
        for (Index column : {x, x, y}) {
            C_.forward(n, column);
            C_.backward(n, column);
        }

        Vec xx{}, xy{}, yy{};
        for (Index i = 0; i < n; ++i) {
            xx += C(x, i) * C(x, i);
            xy += C(x, i) * C(y, i);
            yy += C(y, i) * C(y, i);
        }
        const Vec unit = 1 / sqrt(xx);
        for (Index i = 0; i < n; ++i) C(x, i) *= C(scale, i) * unit;
        return yy * (1 - 1e-9) - xy * xy / xx;  // less the round-off of this difference
    }

    Vec entry(Index n, Index i) { return C_(n, i); }

    Vec residual_norm(Index n, Index rank) {
        Vec squares{};
        for (Index r = 0; r < rank; ++r) {
            Vec residual{};
            for (Index j = 0; j < n; ++j) residual += W(j, r) * entry(n, j);
            squares += residual * residual;
        }
        return sqrt(squares);
    }

private:
    static double fraction(double value) { return value - double(Index(value)); }

    Batch C_;
};

}  // namespace

bool find_cell_constants(const Incidence& incidence, const CellFactors& factors,
                         Table<const int64_t> batches, double shift, double limit,
                         const CellConstants& constants) {
    Index columns = 0, rows = 0;
    for (Index K = 0; K < incidence.cells(); ++K) {
        columns = std::max(columns, constants.sizes[K]);
        rows = std::max(rows, factors.rank[K]);
    }
    std::atomic<bool> unique{true};
    parallel_for(batches.rows, 32.0 * factors.W.size, [&](Index lo, Index hi) {
        InverseIteration iteration(columns, rows);
        for_each_batch(batches, {lo, hi}, [&](const int64_t* cells) {
            const Index n = constants.sizes[cells[0]], rank = factors.rank[cells[0]];
            if (n == 0 || !unique) return;
            const Batch::View W = iteration.W.view();
            const double* row[lanes];
            Index width[lanes];
            for (int lane = 0; lane < lanes; ++lane) {
                width[lane] = incidence.traces_of(cells[lane]).size;
                row[lane] = factors.W.data + factors.start[cells[lane]] + (width[lane] - n);
            }
            for (Index r = 0; r < rank; ++r) {  // all lanes in step, so that their misses overlap
                for (Index j = 0; j < n; ++j) {
                    BLOCKPREC_UNROLL
                    for (int lane = 0; lane < lanes; ++lane) W(j, r, lane) = row[lane][j];
                }
                for (int lane = 0; lane < lanes; ++lane) row[lane] += width[lane];
            }
            const Vec distance = iteration.run(n, rank, shift);
            const Vec defect = iteration.residual_norm(n, rank);
            for (int lane = 0; lane < lanes; ++lane) {
                const Index K = cells[lane], first = incidence.trace_ptr[K + 1] - n;
                constants.defect[K] = defect[lane];
                for (Index i = 0; i < n; ++i) {
                    constants.values[first + i] = iteration.entry(n, i)[lane];
                }
                if (!(distance[lane] < limit)) unique = false;
            }
        });
    });
    return unique;
}

}  // namespace blockprec::BLOCKPREC_ISA
