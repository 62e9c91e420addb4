#include "sparse/backward_error.hpp"

#include <algorithm>
#include <cmath>

#include "sparse/csr.hpp"

namespace blockprec {

void add_terms(Sparse A, double sign, bool on_diagonal, In<double> x, In<double> typical,
               Table<double> sums) {
    parallel_for(A.rows(), 12.0 * A.entries(), [=](Index lo, Index hi) {
        for (Index i = lo; i < hi; ++i) {
            const Index skipped = on_diagonal ? i : -1;
            double total = 0, size = 0, entries = 0;
            for (Index k : A.row(i)) {
                const Index j = A.indices[k];
                const double entry = j == skipped ? 0 : A.data[k], term = entry * x[j];
                total += term;
                size += std::abs(term);
                entries += std::abs(entry) * typical[j];
            }
            sums(0, i) += sign * total;
            sums(1, i) += size;
            sums(2, i) += entries;
        }
    });
}

void add_transposed_terms(Sparse A, double sign, In<double> x, In<double> typical,
                          Table<double> sums) {
    by_columns(A, [=](Range rows, Range columns) {
        const Out<double> total = sums.row(0), size = sums.row(1), typical_size = sums.row(2);
        for (Index i : rows) {
            const double value = sign * x[i];
            for (Index k : A.row(i)) {
                const Index j = A.indices[k];
                if (!columns.contains(j)) continue;
                const double entry = A.data[k];
                total[j] += entry * value;
                size[j] += std::abs(entry * value);
                typical_size[j] += std::abs(entry) * typical[i];
            }
        }
    });
}

namespace {

// high + low -= a x, with the round-off of both the product and the difference kept in `low`.
// A product by fma is one that no compiler merges into the difference.
inline void subtract_exactly(double a, double x, double& high, double& low) {
    const double product = std::fma(a, x, 0.0), lost = std::fma(a, x, -product);
    const double difference = high - product, taken = high - difference;
    low += (high - (difference + taken)) + (taken - product) - lost;
    high = difference;
}

}  // namespace

void subtract_precisely(Sparse A, bool transposed, In<double> x, Out<double> high,
                        Out<double> low) {
    if (!transposed) {
        parallel_for(A.rows(), 24.0 * A.entries(), [=](Index lo, Index hi) {
            for (Index i = lo; i < hi; ++i) {
                double sum = high[i], error = low[i];
                for (Index k : A.row(i)) subtract_exactly(A.data[k], x[A.indices[k]], sum, error);
                high[i] = sum;
                low[i] = error;
            }
        });
        return;
    }
    by_columns(A, [=](Range rows, Range columns) {
        for (Index i : rows) {
            for (Index k : A.row(i)) {
                const Index j = A.indices[k];
                if (columns.contains(j)) subtract_exactly(A.data[k], x[i], high[j], low[j]);
            }
        }
    });
}

void equation_errors(In<double> diagonal, In<double> x, In<double> b, In<double> scale,
                     Floors floors, Table<double> sums) {
    parallel_for(x.size, 64.0 * x.size, [=](Index lo, Index hi) {
        for (Index i = lo; i < hi; ++i) {
            const double own = diagonal[i] * x[i], residual = b[i] - own - sums(0, i);
            const double floor = std::min({floors.natural * scale[i], floors.of_rows, sums(2, i)}) +
                                 floors.absent * scale[i];
            const double size = sums(1, i) + std::abs(own) + std::abs(b[i]) + floor;
            sums(0, i) = residual;
            sums(1, i) = std::abs(residual) / std::max(size, 1e-300);
        }
    });
}

}  // namespace blockprec
