#include "sparse/csr.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

namespace blockprec {
namespace {

// To find the rows that concern a thread, each band of rows notes the stripes of columns that it
// reaches, in the bits of a number. That takes a pass of its own, which two threads do not repay.
constexpr Index band_rows = 32, stripes = 64;
constexpr int fewest_threads = 3;

using Stripes = std::uint64_t;

Range rows_of_band(const Sparsity& A, Index band) {
    return {band * band_rows, std::min((band + 1) * band_rows, A.rows())};
}

Stripes stripes_reached(const Sparsity A, Range rows, Index stripe_width) {
    Stripes reached = 0;
    Range last{0, 0};  // spares most of the divisions
    for (Index k : Range{A.indptr[rows.first], A.indptr[rows.last]}) {
        if (last.contains(A.indices[k])) continue;
        const Index stripe = A.indices[k] / stripe_width;
        reached |= Stripes(1) << stripe;
        last = {stripe * stripe_width, (stripe + 1) * stripe_width};
    }
    return reached;
}

}  // namespace

void by_columns(const Sparsity& A, Callback<Range, Range> body) {
    const double bytes = 12.0 * A.entries();
    const int threads = std::min<int>(thread_count(bytes), stripes);
    if (threads < fewest_threads) {
        constexpr Index step = 4096;
        for (Index first = 0; first < A.rows(); first += step) {
            check_interrupt();
            body({first, std::min(first + step, A.rows())}, {0, A.width});
        }
        return;
    }
    const Index bands = (A.rows() + band_rows - 1) / band_rows, width = A.width / stripes + 1;
    std::vector<Stripes> reached(bands);
    parallel_for(bands, bytes, [&](Index lo, Index hi) {
        for (Index b = lo; b < hi; ++b) reached[b] = stripes_reached(A, rows_of_band(A, b), width);
    });
    parallel_tasks(threads, threads, [&](Index part) {
        const Index lo = stripes * part / threads, hi = stripes * (part + 1) / threads;
        const Stripes own = ~Stripes(0) >> (stripes - (hi - lo)) << lo;
        for (Index b = 0; b < bands; ++b) {
            check_interrupt_at(b);
            if (reached[b] & own) body(rows_of_band(A, b), {lo * width, hi * width});
        }
    });
}

void subtract_product(Sparse A, In<double> x, Out<double> y) {
    parallel_for(A.rows(), 12.0 * A.entries(), [=](Index lo, Index hi) {
        for (Index i = lo; i < hi; ++i) y[i] -= A.row_times(i, x.data);
    });
}

void subtract_transposed(Sparse A, In<double> x, Out<double> y) {
    by_columns(A, [=](Range rows, Range columns) {
        for (Index i : rows) {
            const double factor = x[i];
            for (Index k : A.row(i)) {
                const Index j = A.indices[k];
                if (columns.contains(j)) y[j] -= A.data[k] * factor;
            }
        }
    });
}

void extract_diagonal(Sparse A, Index first, Out<double> out) {
    const Index entries = A.indptr[first + out.size] - A.indptr[first];
    parallel_for(out.size, 8.0 * entries, [=](Index lo, Index hi) {
        for (Index i = first + lo; i < first + hi; ++i) {
            double total = 0;
            for (Index k : A.row(i)) {
                if (A.indices[k] == i) total += A.data[k];
            }
            out[i - first] = total;
        }
    });
}

void row_norms(Sparse A, In<double> root, Out<double> out) {
    parallel_for(A.rows(), 16.0 * A.entries(), [=](Index lo, Index hi) {
        for (Index i = lo; i < hi; ++i) {
            for (double unit : {1.0, 1e-200, 1e200}) {  // until squares neither overflow nor vanish
                double total = 0;
                for (Index k : A.row(i)) {
                    const double size = root[A.indices[k]];
                    const double entry = size > 0 ? A.data[k] / size * unit : 0;
                    total += entry * entry;
                }
                out[i] = std::sqrt(total) / unit;
                if (1e-280 < total && total < INFINITY) break;
            }
        }
    });
}

Index count_significant(Sparse A, In<double> left, In<double> right, double tolerance) {
    std::atomic<Index> total{0};
    parallel_for(A.rows(), 12.0 * A.entries(), [=, &total](Index lo, Index hi) {
        Index count = 0;
        for (Index i = lo; i < hi; ++i) {
            const double bound = tolerance * left[i];
            for (Index k : A.row(i)) count += std::abs(A.data[k]) > bound * right[A.indices[k]];
        }
        total += count;
    });
    return total;
}

Index drop_small(Sparse A, In<double> root, double tolerance, Out<double> values) {
    std::atomic<Index> total{0};
    parallel_for(A.rows(), 24.0 * A.entries(), [=, &total](Index lo, Index hi) {
        Index zeros = 0;
        for (Index i = lo; i < hi; ++i) {
            const double bound = tolerance * root[i];
            for (Index k : A.row(i)) {
                const double value = A.data[k];
                const bool small = (std::abs(value) < bound * root[A.indices[k]]) | (value == 0);
                values[k] = small ? 0 : value;
                zeros += small;
            }
        }
        total += zeros;
    });
    return total;
}

double largest_entry(Sparse A, In<double> left, In<double> right, double enough) {
    double largest = 0;
    for (Index i = 0; i < A.rows() && !(largest > enough); ++i) {
        check_interrupt_at(i);
        for (Index k : A.row(i)) {
            largest = std::max(largest, std::abs(A.data[k]) * left[i] * right[A.indices[k]]);
        }
    }
    return largest;
}

double largest_difference(Sparse A, Sparse B, In<double> left, In<double> right, double enough) {
    // The rows of A meet the entries of each row of B in their order, so a cursor finds them.
    std::vector<Range> rests(B.rows());
    Range* const rest = rests.data();
    for (Index j = 0; j < B.rows(); ++j) rest[j] = B.row(j);
    double largest = 0;
    const auto note = [&](double value, Index i, Index j) {
        largest = std::max(largest, std::abs(value) * left[i] * right[j]);
    };
    for (Index i = 0; i < A.rows(); ++i) {
        check_interrupt_at(i);
        for (Index k : A.row(i)) {
            const Index j = A.indices[k], end = rest[j].last;
            Index l = rest[j].first;
            for (; l < end && B.indices[l] < i; ++l) note(B.data[l], B.indices[l], j);
            double difference = A.data[k];
            if (l < end && B.indices[l] == i) difference -= B.data[l++];
            note(difference, i, j);
            rest[j].first = l;
        }
        if (largest > enough) return largest;
    }
    for (Index j = 0; j < B.rows(); ++j) {
        for (Index l : rest[j]) note(B.data[l], B.indices[l], j);
    }
    return largest;
}

}  // namespace blockprec
