// Small dense products and factors. Each array may hold float or double.
#pragma once

#include "simd/vec.hpp"

namespace blockprec::BLOCKPREC_ISA {

constexpr int definite = 0, singular = 1, indefinite = 2;  // as in `kernels.dense`

// C = beta C + alpha A B, where C is m x k and A is m x n. Their entries are C[i + l m],
// A[i + j lda] and B[j step + l ldb]. If beta is zero, C is not read.
template <class TC, class TA, class TB>
void gemm(TC* C, Index m, Index k, double beta, double alpha, const TA* A, Index lda, Index n,
          const TB* B, Index step, Index ldb);

// The same for one column.
template <class TY, class TA, class TX>
BLOCKPREC_INLINE void gemv(TY* y, Index m, double beta, double alpha, const TA* A, Index lda,
                           Index n, const TX* x, Index step) {
    gemm(y, m, 1, beta, alpha, A, lda, n, x, step, 0);
}

template <class TA, class TX>
BLOCKPREC_INLINE double dot(Index n, const TA* a, const TX* x) {
    Vec total{};
    Index i = 0;
    for (; i + lanes <= n; i += lanes) total += load(a + i) * load(x + i);
    if (i < n) total += load(a + i, n - i) * load(x + i, n - i);
    return sum(total);
}

// y += factor x, for n entries.
template <class TX, class TY>
BLOCKPREC_INLINE void add_multiple(Index n, double factor, const TX* x, TY* y) {
    Index i = 0;
    for (; i + lanes <= n; i += lanes) store(y + i, load(y + i) + factor * load(x + i));
    for (; i < n; ++i) y[i] = TY(y[i] + factor * x[i]);
}

// z[i] = the sum of A[i lda + j] x[j] over j < n, for i < m.
void row_dots(double* z, Index m, const double* A, Index lda, Index n, const double* x);

// Overwrites the upper triangle of [A Y], n x width by rows, with [U, U^-T Y], where A = U^T U.
// A pivot within `tolerance` of zero, relative to its diagonal entry, leaves a zero row.
// Returns `definite`, `singular` or `indefinite`.
int cholesky(double* A, Index n, Index width, double tolerance);

// Starts to bring n entries into the cache.
template <class T>
BLOCKPREC_INLINE void prefetch_all(const T* p, Index n) {
    for (Index i = 0; i < n; i += 64 / sizeof(T)) prefetch(p, i);
}

}  // namespace blockprec::BLOCKPREC_ISA
