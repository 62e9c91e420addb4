// Each small shape has a loop of its own, which runs for as long as the panels keep that shape.
#include "panels/product.hpp"

#include <algorithm>

#include "simd/column.hpp"

namespace blockprec::BLOCKPREC_ISA {
namespace {

constexpr int vectors_alone = 7;      // of sums that fit in the registers, beside their operands
constexpr int vectors_in_bundle = 3;  // the same for each product of a bundle
constexpr int entries_per_line = 16;

template <class T>
struct Panel {
    const int32_t *rows, *columns;
    const T* entries;
    Index runs;
};

// The panels in the order of a sweep.
template <class T>
class Walk {
public:
    Walk(const Panels& A, Index lo, Index hi)
        : rptr_(A.rptr.data),
          start_(A.start.data),
          offset_(A.offset.data),
          rows_(A.rows.data),
          columns_(A.columns.data),
          data_(static_cast<const T*>(A.data.data)),
          group_(A.backward ? hi - 1 : lo),
          end_(A.backward ? lo - 1 : hi),
          step_(A.backward ? -1 : 1) {}

    BLOCKPREC_INLINE bool done() const { return group_ == end_; }
    BLOCKPREC_INLINE Index height() const { return rptr_[group_ + 1] - rptr_[group_]; }
    BLOCKPREC_INLINE bool next_has_height(Index m) const { return !done() && height() == m; }

    BLOCKPREC_INLINE Panel<T> take() {
        const Index I = group_;
        group_ += step_;
        return {rows_ + rptr_[I], columns_ + start_[I], data_ + offset_[I],
                start_[I + 1] - start_[I]};
    }

private:
    const int64_t *rptr_, *start_, *offset_;
    const int32_t *rows_, *columns_;
    const T* data_;
    Index group_, end_, step_;
};

BLOCKPREC_INLINE void finish_row(const Product& product, Index row, double sum) {
    sum *= product.alpha;
    for (const auto& [factor, vector] : product.used_terms()) sum += factor * vector[row];
    product.y[row] = sum;
}

__attribute__((noinline)) void finish_scattered(const Product& product, const int32_t* rows,
                                                Index count, const double* sums) {
    for (Index i = 0; i < count; ++i) finish_row(product, rows[i], sums[i]);
}

// Completes `count` rows of a product from their sums. If COUNT is not zero, it is that count.
template <int COUNT, int N>
BLOCKPREC_INLINE void finish(const Product& product, bool scattered, const int32_t* rows,
                             Index count, Strip<N> sums) {
    if (__builtin_expect(scattered, false)) {
        double spilled[N * lanes];
        sums.write(spilled, N * lanes);
        return finish_scattered(product, rows, count, spilled);
    }
    const Index row = rows[0];
    sums.scale(product.alpha);
    for (const auto& [factor, vector] : product.used_terms()) {
        sums.add(factor, Strip<N>::from(vector + row, count));
    }
    if constexpr (COUNT > 0) {
        sums.template write<COUNT>(product.y + row);
    } else {
        sums.write(product.y + row, count);
    }
}

// Panels of one row, as in a continuous space.
template <class T>
void single_rows(Walk<T>& shared, Index run, const Product& product) {
    Walk<T> walk = shared;  // a copy stays in registers
    const double* const x = product.x;
    while (walk.next_has_height(1)) {
        const Panel<T> panel = walk.take();
        double sum = 0;
        if (run == 1) {
            prefetch(panel.entries);
            for (Index k = 0; k < panel.runs; ++k) sum += panel.entries[k] * x[panel.columns[k]];
        } else {
            for (Index k = 0; k < panel.runs; ++k) {
                const T* entries = panel.entries + k * run;
                const double* factors = x + panel.columns[k];
                prefetch(entries);
                double part = entries[0] * factors[0] + entries[1] * factors[1];
                for (Index j = 2; j < run; ++j) part += entries[j] * factors[j];
                sum += part;
            }
        }
        finish_row(product, panel.rows[0], sum);
    }
    shared = walk;
}

template <int M, int RUN, class T>
__attribute__((noinline)) void small_panels(Walk<T>& shared, bool scattered,
                                            const Product& product) {
    using Sums = Strip<vectors_for(M)>;
    Walk<T> walk = shared;
    const double* const x = product.x;
    while (walk.next_has_height(M)) {
        const Panel<T> panel = walk.take();
        Sums sums[2];  // two, so that one need not wait for the other
        for (Index k = 0; k < panel.runs; ++k) {
            const T* block = panel.entries + k * (RUN * M);
            const double* factors = x + panel.columns[k];
            BLOCKPREC_UNROLL
            for (int line = 0; line < RUN * M; line += entries_per_line) prefetch(block + line);
            BLOCKPREC_UNROLL
            for (int j = 0; j < RUN; ++j) {
                sums[j % 2].add(factors[j], Sums::from(block + j * M, M));
            }
        }
        if (RUN > 1) sums[0].add(1.0, sums[1]);
        finish<M>(product, scattered, panel.rows, M, sums[0]);
    }
    shared = walk;
}

// The rows first..first + rows of a panel of m rows, for WIDTH products, of which `count` are kept.
template <int N, int WIDTH, int COUNT = 0, class T>
BLOCKPREC_INLINE void strip_of_panel(const Panels& A, const Panel<T>& panel, Index m, Index first,
                                     Index rows, const Product* products, int count) {
    const Index run = A.run;
    const double* x[WIDTH];
    BLOCKPREC_UNROLL
    for (int p = 0; p < WIDTH; ++p) x[p] = products[std::min(p, count - 1)].x;
    Strip<N> sums[WIDTH];
    const T* entries = panel.entries + first;
    for (Index k = 0; k < panel.runs; ++k) {
        for (Index j = panel.columns[k], end = j + run; j < end; ++j, entries += m) {
            BLOCKPREC_UNROLL
            for (int line = 0; line < N * lanes; line += entries_per_line) prefetch(entries + line);
            const auto column = Strip<N>::from(entries, rows);
            BLOCKPREC_UNROLL
            for (int p = 0; p < WIDTH; ++p) sums[p].add(x[p][j], column);
        }
    }
    BLOCKPREC_UNROLL
    for (int p = 0; p < WIDTH; ++p) {
        if (p < count) finish<COUNT>(products[p], A.scattered, panel.rows + first, rows, sums[p]);
    }
}

template <int M, class T>
__attribute__((noinline)) void small_bundles(Walk<T>& shared, const Panels& A,
                                             const Product* products, int count) {
    Walk<T> walk = shared;
    while (walk.next_has_height(M)) {
        strip_of_panel<vectors_for(M), bundle, M>(A, walk.take(), M, 0, M, products, count);
    }
    shared = walk;
}

// Panels of any height, in strips of at most MOST vectors.
template <int MOST, int WIDTH, class T>
__attribute__((noinline)) void any_panels(Walk<T>& shared, const Panels& A, const Product* products,
                                          int count) {
    Walk<T> walk = shared;
    const Index m = walk.height();
    while (walk.next_has_height(m)) {
        const Panel<T> panel = walk.take();
        for (Index first = 0; first < m; first += MOST * lanes) {
            const Index rows = std::min<Index>(m - first, MOST * lanes);
            with_constant<MOST>(vectors_for(rows), [&](auto N) BLOCKPREC_INLINE_LAMBDA {
                strip_of_panel<N, WIDTH>(A, panel, m, first, rows, products, count);
            });
        }
    }
    shared = walk;
}

template <class T>
void multiply(const Panels& A, Index lo, Index hi, const Product* products, int count) {
    for (Walk<T> walk(A, lo, hi); !walk.done();) {
        const Index m = walk.height();
        if (count > 1 && m >= 1 && m <= tallest_small) {
            with_constant<tallest_small>(
                m, [&](auto M) { small_bundles<M>(walk, A, products, count); });
        } else if (count > 1) {
            any_panels<vectors_in_bundle, bundle>(walk, A, products, count);
        } else if (m == 1) {
            single_rows(walk, A.run, *products);
        } else if (m == 0 || m > tallest_small) {
            any_panels<vectors_alone, 1>(walk, A, products, 1);
        } else {
            with_constant<tallest_small, 2>(m, [&](auto M) {
                if (A.run == 6) return small_panels<M, 6>(walk, A.scattered, *products);
                if (A.run == 3) return small_panels<M, 3>(walk, A.scattered, *products);
                if (A.run == 2) return small_panels<M, 2>(walk, A.scattered, *products);
                return small_panels<M, 1>(walk, A.scattered, *products);
            });
        }
    }
}

}  // namespace

void multiply_panels(const Panels& A, Index lo, Index hi, const Product* products, int count) {
    if (A.data.is<float>()) return multiply<float>(A, lo, hi, products, count);
    if (A.data.is<double>()) return multiply<double>(A, lo, hi, products, count);
    multiply<int16_t>(A, lo, hi, products, count);
}

void sum_terms(Index lo, Index hi, const Product& product) {
    double* const y = product.y;
    const auto [a, u] = product.terms[0];
    const auto [b, v] = product.terms[1];
    const auto [c, w] = product.terms[2];
    if (product.term_count == 0) {
        for (Index i = lo; i < hi; ++i) y[i] = 0;
    } else if (product.term_count == 1) {
        for (Index i = lo; i < hi; ++i) y[i] = a * u[i];
    } else if (product.term_count == 2) {
        for (Index i = lo; i < hi; ++i) y[i] = a * u[i] + b * v[i];
    } else {
        for (Index i = lo; i < hi; ++i) y[i] = a * u[i] + b * v[i] + c * w[i];
    }
}

}  // namespace blockprec::BLOCKPREC_ISA
