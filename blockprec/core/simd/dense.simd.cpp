#include "simd/dense.hpp"

#include <algorithm>
#include <cmath>

#include "simd/column.hpp"

namespace blockprec::BLOCKPREC_ISA {
namespace {

constexpr int tile = 3;  // a product keeps this many vectors of this many columns in registers

template <class TC, class TA, class TB>
struct Product {
    double beta, alpha;
    Index ldc, lda, n, step, ldb;

    // So many rows of WIDTH columns of C.
    template <int N, int WIDTH>
    BLOCKPREC_INLINE void columns(TC* C, const TA* A, const TB* B, Index rows) const {
        Strip<N> sums[WIDTH];
        for (Index j = 0; j < n; ++j) {
            const auto column = Strip<N>::from(A + j * lda, rows);
            BLOCKPREC_UNROLL
            for (int l = 0; l < WIDTH; ++l) sums[l].add(B[j * step + l * ldb], column);
        }
        BLOCKPREC_UNROLL
        for (int l = 0; l < WIDTH; ++l) {
            sums[l].scale(alpha);
            if (beta != 0) sums[l].add(beta, Strip<N>::from(C + l * ldc, rows));
        }
        BLOCKPREC_UNROLL  // after all loads, which would wait for these stores
        for (int l = 0; l < WIDTH; ++l) sums[l].write(C + l * ldc, rows);
    }

    // So many rows of all k columns.
    template <int N>
    BLOCKPREC_INLINE void strip(TC* C, const TA* A, const TB* B, Index rows, Index k) const {
        Index l = 0;
        for (; l + tile <= k; l += tile) columns<N, tile>(C + l * ldc, A, B + l * ldb, rows);
        if (k - l == 2) columns<N, 2>(C + l * ldc, A, B + l * ldb, rows);
        if (k - l == 1) columns<N, 1>(C + l * ldc, A, B + l * ldb, rows);
    }

    // All k columns, if they have M rows.
    template <int M>
    BLOCKPREC_INLINE void short_columns(TC* C, const TA* A, const TB* B, Index k) const {
        for (Index l = 0; l < k; ++l, C += M, B += ldb) {
            Column<M> sum;
            for (Index j = 0; j < n; ++j) sum.add(B[j * step], Column<M>::from(A + j * lda));
            sum.scale(alpha);
            if (beta != 0) sum.add(beta, Column<M>::from(C));
            sum.write(C);
        }
    }

    __attribute__((noinline)) void strips(TC* C, const TA* A, const TB* B, Index k) const {
        const Product product = *this;  // a copy, which no store can change
        for (Index i = 0; i < ldc; i += tile * lanes) {
            const Index rows = std::min<Index>(ldc - i, tile * lanes);
            with_constant<tile>(vectors_for(rows), [&](auto N) BLOCKPREC_INLINE_LAMBDA {
                product.template strip<N>(C + i, A + i, B, rows, k);
            });
        }
    }
};

}  // namespace

template <class TC, class TA, class TB>
void gemm(TC* C, Index m, Index k, double beta, double alpha, const TA* A, Index lda, Index n,
          const TB* B, Index step, Index ldb) {
    const Product<TC, TA, TB> product{beta, alpha, m, lda, n, step, ldb};
    // A long sum would wait for itself in a single column.
    if (m < 1 || m > tallest_small || n > 2 * tallest_small) return product.strips(C, A, B, k);
    with_constant<tallest_small>(
        m, [&](auto M) BLOCKPREC_INLINE_LAMBDA { product.template short_columns<M>(C, A, B, k); });
}

#define INSTANTIATE(TC, TA, TB)                                                               \
    template void gemm(TC*, Index, Index, double, double, const TA*, Index, Index, const TB*, \
                       Index, Index)
INSTANTIATE(double, double, double);
INSTANTIATE(double, double, float);
INSTANTIATE(double, float, double);
INSTANTIATE(double, float, float);
INSTANTIATE(float, double, double);
INSTANTIATE(float, double, float);
INSTANTIATE(float, float, double);
INSTANTIATE(float, float, float);

void row_dots(double* z, Index m, const double* A, Index lda, Index n, const double* x) {
    constexpr int together = 4;  // rows that share each load of x
    for (Index first = 0; first < m; first += together) {
        const double* row[together];
        Vec sums[together] = {};
        BLOCKPREC_UNROLL
        for (int k = 0; k < together; ++k) row[k] = A + std::min(first + k, m - 1) * lda;
        Index j = 0;
        for (; j + lanes <= n; j += lanes) {
            // As many entries as this step reads, but of the next rows, in the order of memory.
            BLOCKPREC_UNROLL
            for (int line = 0; line < together * lanes; line += 8) {
                prefetch(row[0], together * (n + j) + prefetch_distance + line);
            }
            BLOCKPREC_UNROLL
            for (int k = 0; k < together; ++k) sums[k] += load(row[k] + j) * load(x + j);
        }
        BLOCKPREC_UNROLL
        for (int k = 0; k < together; ++k) {
            if (j < n) sums[k] += load(row[k] + j, n - j) * load(x + j, n - j);
            if (first + k < m) z[first + k] = sum(sums[k]);
        }
    }
}

int cholesky(double* A, Index n, Index width, double tolerance) {
    int status = definite;
    for (Index i = 0; i < n; ++i) {
        double* row = A + i * width + i;
        const double threshold = tolerance * std::abs(row[0]);
        if (i > 0) gemv(row, width - i, 1.0, -1.0, A + i, width, i, A + i, width);
        if (!(row[0] >= -threshold)) return indefinite;
        double scale = 0;
        if (row[0] > threshold) {
            scale = 1 / std::sqrt(row[0]);
        } else {
            status = singular;
        }
        for (Index j = 0; j < width - i; ++j) row[j] *= scale;
    }
    return status;
}

}  // namespace blockprec::BLOCKPREC_ISA
