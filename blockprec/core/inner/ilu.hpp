// Incomplete LU on dense blocks, and the scaling that comes before it.
#pragma once

#include "base/dispatch.hpp"
#include "panels/panels.hpp"

namespace blockprec {

// A ~ D (I + L) (I + U), in float32.
struct IncompleteFactors {
    Panels D_inverse, L, U;
};

BLOCKPREC_PER_ISA(
    // Factorises the groups of A + diag(shift) from cuts[0] on. The ranges between `cuts` do not
    // touch. A pivot of at most `tolerance` counts as one.
    void incomplete_lu(const Panels& A, In<double> shift, In<int64_t> cuts, double tolerance,
                       const IncompleteFactors& factors);

    // Sets the blocks of S for the velocities or for the pressures of R = [A G; D -C], so that the
    // diagonal blocks of sym(A), or of sym(C) + D D^T, become the identity. The velocities come
    // first. Returns whether that was possible.
    bool balancing_blocks(const Panels& R, const Panels& S, In<bool> is_pressure, bool pressures,
                          double tolerance);

    // K = S R S^T, on the pattern of R.
    void balance(const Panels& R, const Panels& S, const Panels& K);)

}  // namespace blockprec
