// Picking blocks out of a matrix of panels, and measuring them.
#pragma once

#include "base/dispatch.hpp"
#include "panels/panels.hpp"

namespace blockprec {

// Where the values of each block (I, J) begin. Unless `mirrored` is empty, it gets the same for the
// blocks (J, I), for which the pattern must be sorted and symmetric.
void locate_values(const Panels& A, Out<int64_t> own, Out<int64_t> mirrored);

// For each block of a new matrix, where its values begin in an old one, and a weight for them all.
struct BlockSources {
    double weight;
    In<int64_t> positions;
};

// Sets each block of `out` to the weighted sum of one block of `values` and another's transpose.
void blend_blocks(const Values& values, BlockSources own, BlockSources mirrored, const Panels& out);

// The Frobenius norm of each block.
BLOCKPREC_PER_ISA(void block_norms(const Panels& A, Out<double> norms);)

}  // namespace blockprec
