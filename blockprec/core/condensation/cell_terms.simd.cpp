#include "condensation/cell_terms.hpp"

#include <algorithm>

#include "simd/dense.hpp"
#include "simd/strip.hpp"

namespace blockprec::BLOCKPREC_ISA {
namespace {

constexpr int gram_vectors = registers == 32 ? 12 : 7;  // two such sets fit in the registers

// Cells that are gathered at once, so that a vector load does not wait for its scalar stores.
constexpr Index together = 2;

// Overwrites x with W^T W x, reading each row of W once. W has n columns, which fill N vectors.
template <int N>
void gram(double* x, Index n, const double* W, Index rank) {
    const auto right = Strip<N>::from(x, n);
    Strip<N> result;
    for (Index r = 0; r < rank; ++r, W += n) {
        BLOCKPREC_UNROLL
        for (int j = 0; j < N * lanes; j += 8) prefetch(W, j + prefetch_distance);
        const auto row = Strip<N>::from(W, n);
        Vec product = row.part[0] * right.part[0];
        BLOCKPREC_UNROLL
        for (int v = 1; v < N; ++v) product += row.part[v] * right.part[v];
        result.add(sum(product), row);
    }
    result.write(x, n);
}

// Overwrites x with V^T W x for cell K, which has n traces. `work` has room for its rank.
BLOCKPREC_INLINE void apply_cell(const CellFactors& factors, Index K, Index n, double* x,
                                 double* work) {
    if (n == 0) return;
    const Index rank = factors.rank[K];
    const double* W = factors.W.data + factors.start[K];
    if (factors.gram && n <= gram_vectors * lanes) {
        with_constant<gram_vectors>(vectors_for(n), [=](auto N) { gram<N>(x, n, W, rank); });
    } else {
        row_dots(work, rank, W, n, n, x);
        gemv(x, n, 0.0, 1.0, factors.V.data + factors.start[K], n, rank, work, 1);
    }
}

// The most rows or columns that the factors of these cells have.
Index largest_side(const CondensedMatrix& A, Range cells) {
    Index most = 0;
    for (Index K : cells) {
        most = std::max({most, A.factors.rank[K], A.incidence.traces_of(K).size});
    }
    return most;
}

// Sets the entries of y that slice s may add to: K x for its own unknowns, and zero for lent ones.
void start_slice(const Sparse K, const Slices& slices, Index s, In<double> x, Out<double> y) {
    for (Index i : slices.owned[s]) y[i] = K.row_times(i, x.data);
    for (Index j : segment(slices.lent_ptr, s)) y[x.size + j] = 0;
}

void apply_to_one(const CondensedMatrix& A, const Slices& slices, Range part, In<double> x,
                  Out<double> y) {
    const CellFactors factors = A.factors;
    const In<int64_t> trace_ptr = A.incidence.trace_ptr;
    const In<int32_t> trace = A.incidence.trace, target = slices.target;
    const double sign = A.sign;
    const Index most = largest_side(A, {slices.cuts[part.first], slices.cuts[part.last]});
    std::vector<double> scratch((together + 1) * most);
    double *const work = scratch.data(), *const local = work + most;

    for (Index s : part) {
        start_slice(A.K, slices, s, x, y);
        const Range cells = segment(slices.cuts, s);
        for (Index first = cells.first; first < cells.last; first += together) {
            const Index last = std::min(first + together, cells.last);
            const Index begin = trace_ptr[first], count = trace_ptr[last] - begin;
            for (Index j = 0; j < count; ++j) local[j] = x[trace[begin + j]];
            for (Index K = first; K < last; ++K) {
                const Range own = segment(trace_ptr, K);
                apply_cell(factors, K, own.size(), local + (own.first - begin), work);
            }
            for (Index j = 0; j < count; ++j) y[target[begin + j]] += sign * local[j];
        }
    }
}

// On a cell, the entries of the k vectors are interleaved, and so share each entry of the factors.
void apply_to_many(const CondensedMatrix& A, const Slices& slices, Range part,
                   const std::vector<In<double>>& xs, const std::vector<Out<double>>& ys) {
    const CellFactors factors = A.factors;
    const Index k = xs.size();
    const Index most = largest_side(A, {slices.cuts[part.first], slices.cuts[part.last]});
    std::vector<double> scratch(2 * most * k);
    double *const work = scratch.data(), *const local = work + most * k;

    for (Index s : part) {
        for (Index c = 0; c < k; ++c) start_slice(A.K, slices, s, xs[c], ys[c]);
        for (Index K : segment(slices.cuts, s)) {
            const In<int32_t> trace = A.incidence.traces_of(K);
            const In<int32_t> target = slice(slices.target, segment(A.incidence.trace_ptr, K));
            const Index n = trace.size, rank = factors.rank[K], share = rank * n / k;
            const double* W = factors.W.data + factors.start[K];
            const double* V = factors.V.data + factors.start[K];
            for (Index c = 0; c < k; ++c) {
                const In<double> x = xs[c];
                prefetch_all(W + rank * n + c * share, share);  // the next cell's
                for (Index j = 0; j < n; ++j) local[j * k + c] = x[trace[j]];
            }
            gemm(work, k, rank, 0.0, A.sign, local, k, n, W, 1, n);
            gemm(local, k, n, 0.0, 1.0, work, k, rank, V, n, 1);
            for (Index c = 0; c < k; ++c) {
                const Out<double> y = ys[c];
                for (Index j = 0; j < n; ++j) y[target[j]] += local[j * k + c];
            }
        }
    }
}

// Adds what slices have left beyond the end of y to the unknowns that it is meant for.
void add_lent(const Slices& slices, Out<double> y) {
    const Groups returned = slices.returned;
    const In<int32_t> lent = slices.lent;
    parallel_for(returned.count(), 24.0 * lent.size, [=](Index lo, Index hi) {
        const double* extra = y.end() - lent.size;
        for (Index k : slice(returned.members, {returned.ptr[lo], returned.ptr[hi]})) {
            y[lent[k]] += extra[k];
        }
    });
}

}  // namespace

void apply_condensed(const CondensedMatrix& A, const Slices& slices,
                     const std::vector<In<double>>& xs, const std::vector<Out<double>>& ys) {
    if (xs.empty()) return;
    const double bytes = 8.0 * A.factors.W.size + 12.0 * A.K.entries();
    parallel_for(slices.count(), bytes, [&](Index lo, Index hi) {
        if (xs.size() == 1) {
            apply_to_one(A, slices, {lo, hi}, xs[0], ys[0]);
        } else {
            apply_to_many(A, slices, {lo, hi}, xs, ys);
        }
    });
    for (Out<double> y : ys) add_lent(slices, y);
}

}  // namespace blockprec::BLOCKPREC_ISA
