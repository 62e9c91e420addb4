#include "inner/aggregates.hpp"

#include <algorithm>

#include "simd/dense.hpp"

namespace blockprec::BLOCKPREC_ISA {
namespace {

// G += X^T X, for m rows of X with k entries each.
void add_gram(const double* X, Index m, Index k, double* G) {
    gemm(G, k, k, 1.0, 1.0, X, k, m, X, k, 1);
}

// Sets the panel of group I to its rows of X times V, whose entries are V[j step + c stride].
void set_panel(const Panels& T, Index I, Table<const double> X, const double* V, Index step,
               Index stride) {
    const Index m = T.height(I), width = T.panel_width(I), first = T.rptr[I];
    with_floats(T.data, [&](auto entries) {
        auto* panel = entries.data + T.offset[I];
        for (Index c = 0; c < width; ++c) {
            for (Index i = 0; i < m; ++i) {
                const double* row = X.row(first + i).data;
                double total = 0;
                for (Index j = 0; j < X.columns; ++j) total += row[j] * V[j * step + c * stride];
                panel[c * m + i] = total;
            }
        }
    });
}

void step_groups(const Panels E, double slope, double middle, Table<const double> X,
                 Table<double> Y, Range groups) {
    const Index k = X.columns;
    Index widest = 0;
    for (Index I : groups) widest = std::max(widest, E.panel_width(I));
    std::vector<double> gathered(widest * k);
    for (Index I : groups) {
        if (E.panel_width(I) == 0) continue;
        double* next = gathered.data();
        for (Index J : E.blocks(I)) {
            const double* rows = X.row(E.cptr[J]).data;
            const Index size = k * E.block_width(J);
            Index i = 0;
            for (; i + lanes <= size; i += lanes) store(next + i, load(rows + i));
            for (; i < size; ++i) next[i] = rows[i];
            next += size;
        }
        const Index m = E.height(I);
        double* result = Y.row(E.rptr[I]).data;
        gemm(result, k, m, -1.0, slope, gathered.data(), k, E.panel_width(I), E.panel<float>(I), m,
             1);
        add_multiple(k * m, middle, X.row(E.rptr[I]).data, result);
    }
}

}  // namespace

void chebyshev_step(const Panels& E, double slope, double middle, Table<const double> X,
                    Table<double> Y) {
    parallel_for(E.row_groups(), X.columns * E.cost(),
                 [&](Index lo, Index hi) { step_groups(E, slope, middle, X, Y, {lo, hi}); });
}

void aggregate_grams(const Pattern& aggregates, In<int64_t> ptr, Table<const double> X,
                     Table<double> gram) {
    for (Index I = 0; I < aggregates.rows(); ++I) {
        for (Index a : aggregates.row(I)) {
            add_gram(X.row(ptr[I]).data, ptr[I + 1] - ptr[I], X.columns, gram.row(a).data);
        }
        check_interrupt_at(I);
    }
}

void combine_on_aggregates(Table<const double> X, Table<const double> V, const Panels& T) {
    parallel_for(T.row_groups(), X.columns * T.cost(), [&](Index lo, Index hi) {
        for (Index I = lo; I < hi; ++I) {
            if (T.blocks(I).size == 0) continue;
            require(T.panel_width(I) <= X.columns, "an aggregate has too many columns");
            set_panel(T, I, X, V.row(T.blocks(I)[0]).data, X.columns, 1);
        }
    });
}

void orthonormalise_on_aggregates(const Pattern& members, Table<const double> N, double tolerance,
                                  const Panels& T, Table<double> R) {
    const Index k = N.columns;
    parallel_for(members.rows(), 64.0 * N.rows * k, [&](Index lo, Index hi) {
        std::vector<double> work(2 * k * k);
        const Table<double> augmented{work.data(), k, 2 * k};  // [N^T N, I] becomes [R, R^-T]
        for (Index a = lo; a < hi; ++a) {
            std::fill(work.begin(), work.end(), 0.0);
            for (Index i = 0; i < k; ++i) {
                augmented(i, k + i) = 1;
                for (Index j = i; j < k; ++j) {
                    double total = 0;
                    for (Index I : members.row(a)) {
                        for (Index row : segment(T.rptr, I)) total += N(row, i) * N(row, j);
                    }
                    augmented(i, j) = total;
                }
            }
            cholesky(work.data(), k, 2 * k, tolerance);
            for (Index i = 0; i < k; ++i) {
                for (Index j = i; j < k; ++j) R(a * k + i, j) = augmented(i, j);
            }
            for (Index I : members.row(a)) {
                require(T.panel_width(I) == k, "a group must be in one aggregate");
                set_panel(T, I, N, work.data() + k, 1, 2 * k);
            }
        }
    });
}

}  // namespace blockprec::BLOCKPREC_ISA
