// Which unknowns can be eliminated cell by cell.
#pragma once

#include "sparse/structures.hpp"

namespace blockprec {

// For each of `rows`, whether its neighbours all couple to each other, but for the share `missing`.
void find_cliques(Sparsity A, In<int64_t> rows, double missing, Out<bool> found);

// Marks the pivots above `tolerance` of each cell's Cholesky factorisation, which takes the
// largest first. No entry of A may couple two cells.
void find_pivots(Sparse A, Groups cells, double tolerance, Out<bool> found);

}  // namespace blockprec
