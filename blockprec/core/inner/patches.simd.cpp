#include "inner/patches.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "simd/dense.hpp"

namespace blockprec::BLOCKPREC_ISA {
namespace {

// place[u] is the last row that unknown u has had. Rows of earlier patches come before `rows`.
void factorise(const Sparse& K, In<double> scale, Columns unknowns, double tolerance,
               const PatchFactors factors, Range rows, std::vector<Index>& place) {
    const Index base = factors.start[rows.first];
    std::vector<double> L(factors.start[rows.last] - base);
    const auto end_of_row = [&](Index i) { return L.data() + (factors.start[i + 1] - base); };
    for (Index i : rows) {
        if (i % 64 == 63) check_interrupt();
        const Index unknown = unknowns[i], first = i - factors.length(i);
        double* const end = end_of_row(i);  // the entry in column j is end[j - i]
        double pivot = 0;
        place[unknown] = i;
        for (Index k : K.row(unknown)) {
            const Index j = place[K.indices[k]];
            const double value = K.data[k] * scale[unknown] * scale[K.indices[k]];
            if (j == i) {
                pivot = value;
            } else if (j >= first) {
                end[j - i] = value;
            }
        }
        for (Index j = first; j < i; ++j) {
            const Index n = std::min(j - first, factors.length(j));
            end[j - i] -= dot(n, end + (j - i) - n, end_of_row(j) - n);
        }
        for (Index j = first; j < i; ++j) {
            const double value = end[j - i];
            end[j - i] = value * factors.pivots[j];
            pivot -= value * value * factors.pivots[j];
        }
        factors.pivots[i] = std::abs(pivot) > tolerance ? 1 / pivot : 0.0;
    }
    std::copy(L.begin(), L.end(), factors.L.data + base);
}

void solve(const PatchFactors factors, Range rows, Columns source, In<double> scale, In<double> x,
           Out<double> y) {
    for (Index i : rows) {
        const Index n = factors.length(i);
        y[i] = scale[i] * x[source[i]] - dot(n, factors.L.data + factors.start[i], &y[i - n]);
    }
    for (Index i = rows.first; i < rows.last; ++i) y[i] *= factors.pivots[i];
    for (Index i = rows.last - 1; i > rows.first; --i) {
        const Index n = factors.length(i);
        const float* row = factors.L.data + factors.start[i];
        const double value = y[i];
        double* const target = &y[i - n];
        for (Index k = 0; k < n; ++k) target[k] -= value * row[k];
    }
}

}  // namespace

void patch_envelopes(const Sparsity& K, In<int64_t> ptr, Columns unknowns, Out<int64_t> lengths) {
    parallel_for(ptr.size - 1, 8.0 * K.entries(), [&](Index lo, Index hi) {
        std::vector<Index> place(K.width, -1);
        for (Index patch = lo; patch < hi; ++patch) {
            const Range rows = segment(ptr, patch);
            for (Index i : rows) {
                Index first = place[unknowns[i]] = i;
                for (Index k : K.row(unknowns[i])) {
                    const Index j = place[K.indices[k]];
                    if (j >= rows.first) first = std::min(first, j);
                }
                lengths[i] = i - first;
            }
        }
    });
}

void factorise_patches(const Sparse& K, In<double> scale, Columns unknowns, double tolerance,
                       const PatchFactors& factors) {
    parallel_for(factors.ptr.size - 1, 64.0 * factors.L.size, [&](Index lo, Index hi) {
        std::vector<Index> place(K.width, -1);
        for (Index patch = lo; patch < hi; ++patch) {
            factorise(K, scale, unknowns, tolerance, factors, segment(factors.ptr, patch), place);
        }
    });
}

void solve_patches(const PatchFactors& factors, Columns source, In<double> scale, In<double> x,
                   Out<double> y) {
    parallel_for(factors.ptr.size - 1, 16.0 * factors.L.size, [&](Index lo, Index hi) {
        for (Index patch = lo; patch < hi; ++patch) {
            solve(factors, segment(factors.ptr, patch), source, scale, x, y);
        }
    });
}

}  // namespace blockprec::BLOCKPREC_ISA
