// L D L^T within the envelope of each of many patches. `inner/patches.py` explains the method.
#pragma once

#include "base/dispatch.hpp"
#include "sparse/structures.hpp"

namespace blockprec {

// The rows of all patches, end to end.
struct PatchFactors {
    In<int64_t> ptr;    // the rows of each patch
    In<int64_t> start;  // the entries of each row, which end just before the diagonal
    Out<float> L;
    Out<double> pivots;  // the reciprocals of D, and zero for an unknown that depends on others

    BLOCKPREC_INLINE Index length(Index i) const { return start[i + 1] - start[i]; }
};

BLOCKPREC_PER_ISA(
    // For each row, how far its first entry in the patch lies before the diagonal.
    void patch_envelopes(const Sparsity& K, In<int64_t> ptr, Columns unknowns,
                         Out<int64_t> lengths);

    // Factorises the patches of diag(scale) K diag(scale).
    void factorise_patches(const Sparse& K, In<double> scale, Columns unknowns, double tolerance,
                           const PatchFactors& factors);

    // y = the solution on each patch, for the right-hand side scale * x[source].
    void solve_patches(const PatchFactors& factors, Columns source, In<double> scale, In<double> x,
                       Out<double> y);)

}  // namespace blockprec
