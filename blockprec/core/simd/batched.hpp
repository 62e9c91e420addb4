// Factorising small dense matrices, one in each lane of a vector.
//
// Factorising one small matrix is a chain of short steps that wait for each other. The same scalar
// algorithm, written for Vec, keeps the processor busy with several matrices instead.
#pragma once

#include <algorithm>
#include <vector>

#include "base/threads.hpp"
#include "simd/dense.hpp"

namespace blockprec::BLOCKPREC_ISA {

constexpr Index long_factorisation = 128;  // rows from which each step checks for Ctrl-C

// X(j, i) is entry i of column j, and X.view()(j, i, lane) is that of one of the matrices.
// Each method takes the first `n` entries of the columns before `end`.
class Batch {
public:
    struct Slot {  // a template argument would lose the attributes of a bare Vec
        Vec value;
    };

    // The same subscripts, for a local variable. A loop need not read that again after each store.
    struct View {
        Slot* entries;
        Index height;

        BLOCKPREC_INLINE Vec& operator()(Index j, Index i) const {
            return entries[j * height + i].value;
        }
        BLOCKPREC_INLINE double& operator()(Index j, Index i, int lane) const {
            return reinterpret_cast<double*>(&(*this)(j, i))[lane];
        }
    };

    Batch(Index columns, Index height) : height_(height), products_(columns + 3) {
        entries_.reserve(columns * height);
        for (Index j = 1; j <= columns; ++j) {  // the fresh pages of a huge cell can take seconds
            if (height >= long_factorisation) check_interrupt();
            entries_.resize(j * height);
        }
    }

    BLOCKPREC_INLINE View view() { return {entries_.data(), height_}; }
    BLOCKPREC_INLINE Vec& operator()(Index j, Index i) { return view()(j, i); }

    void clear(Index n, Index first, Index end) {
        const View X = view();
        for (Index j = first; j < end; ++j) {
            for (Index i = 0; i < n; ++i) X(j, i) = Vec{};
        }
    }

    // Overwrites [A Y] with [U, U^-T Y], where A = U^T U, but with the reciprocals of U's diagonal.
    // A pivot within `tolerance` of zero, relative to its diagonal entry, leaves a zero row.
    // Returns `definite`, `singular` or `indefinite` in each lane.
    Vec cholesky(Index n, Index end, double tolerance) {
        const View X = view();
        Vec status = splat(definite);
        for (Index i = 0; i < n; ++i) {
            if (n >= long_factorisation) check_interrupt();
            multiply_columns(i, i, end, 0, i);
            const Vec pivot = X(i, i) - product(i), threshold = tolerance * abs(X(i, i));
            const Vec failure = where((pivot + threshold < 0) | (status == splat(indefinite)),
                                      splat(indefinite), splat(singular));
            status = where(pivot > threshold, status, failure);
            const Vec scale = where(pivot > threshold, 1 / sqrt(pivot), Vec{});
            X(i, i) = scale;
            for (Index j = i + 1; j < end; ++j) X(j, i) = (X(j, i) - product(j)) * scale;
        }
        return status;
    }

    // Multiplies column j by U^-T.
    void forward(Index n, Index j) {
        const View X = view();
        for (Index i = 0; i < n; ++i) {
            Vec total = X(j, i);
            for (Index k = 0; k < i; ++k) total -= X(i, k) * X(j, k);
            X(j, i) = total * X(i, i);
        }
    }

    // Multiplies column j by U^-1.
    void backward(Index n, Index j) {
        const View X = view();
        for (Index i = n - 1; i >= 0; --i) {
            const Vec x = X(j, i) *= X(i, i);
            for (Index k = 0; k < i; ++k) X(j, k) -= x * X(i, k);
        }
    }

    // Multiplies the columns from `first` on by I - v v^T, where column v begins at entry `lo`.
    void reflect(Index n, Index v, Index lo, Index first, Index end) {
        multiply_columns(v, first, end, lo, n);
        const Slot* reflector = column(v);
        for (Index j = first; j < end; ++j) {
            const Vec factor = product(j);
            Slot* x = column(j);
            for (Index k = lo; k < n; ++k) x[k].value -= factor * reflector[k].value;
        }
    }

    // Factors the m columns from n on as Q R, and multiplies those after them by Q^T. They are left
    // with R above the reflectors, and its diagonal in entry n, for which there must be room.
    // Returns the lanes in which these columns have full rank.
    Mask householder(Index n, Index m, Index end, double tolerance) {
        const View X = view();
        Mask independent = ~Mask{};
        for (Index i = 0; i < m; ++i) {
            if (i >= n) return Mask{};
            if (n >= long_factorisation) check_interrupt();
            const Index v = n + i;
            Vec above{}, below{};
            for (Index k = 0; k < i; ++k) above += X(v, k) * X(v, k);
            for (Index k = i; k < n; ++k) below += X(v, k) * X(v, k);
            independent &= below > tolerance * tolerance * above;
            const Vec pivot = where(X(v, i) > 0, -sqrt(below), sqrt(below));
            const Vec scale = 1 / sqrt(below - pivot * X(v, i));
            X(v, n) = pivot;
            X(v, i) -= pivot;
            for (Index k = i; k < n; ++k) X(v, k) *= scale;
            reflect(n, v, i, v + 1, end);
        }
        return independent;
    }

    // Sets product(j) to column i times column j, over the entries lo..hi, for j from `first` on.
    void multiply_columns(Index i, Index first, Index end, Index lo, Index hi) {
        const View X = view();
        const Slot* x = column(i);
        Slot* const products = products_.data();
        for (Index j = first; j < end; j += 4) {  // four sums, so that none waits for itself
            const Slot* y[4];
            Vec sums[4] = {};
            BLOCKPREC_UNROLL
            for (int l = 0; l < 4; ++l) y[l] = X.entries + std::min(j + l, end - 1) * X.height;
            for (Index k = lo; k < hi; ++k) {
                BLOCKPREC_UNROLL
                for (int l = 0; l < 4; ++l) sums[l] += x[k].value * y[l][k].value;
            }
            BLOCKPREC_UNROLL
            for (int l = 0; l < 4; ++l) products[j + l].value = sums[l];
        }
    }

    BLOCKPREC_INLINE Vec product(Index j) const { return products_[j].value; }

private:
    BLOCKPREC_INLINE Slot* column(Index j) { return entries_.data() + j * height_; }

    Index height_;
    std::vector<Slot> entries_, products_;
};

}  // namespace blockprec::BLOCKPREC_ISA
