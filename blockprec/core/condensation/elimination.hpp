// Static condensation by Cholesky and QR. `condensation/elimination.py` has the algebra.
#pragma once

#include "condensation/cell_terms.hpp"

namespace blockprec {

constexpr int dependent = 3;  // a status beside those of `cholesky`: B lacks full rank

// The cells' own blocks and unknowns. Each row of `batches` lists cells of one shape.
struct CellBlocks {
    Sparse A, B;
    Groups u, p;
    Table<const int64_t> batches;
    double pivot_tolerance, rank_tolerance;
};

// Fills in W, the sum of squares of each of its columns, and the status of each cell.
// `couplings` are the blocks of G, one above the other. Their rows must be sorted.
BLOCKPREC_PER_ISA(void eliminate_cells(const CellBlocks& blocks,
                                       const std::vector<Sparse>& couplings,
                                       const Incidence& incidence, const CellFactors& factors,
                                       Out<double> squares, Out<int64_t> status);)

// Solves [A B^T; B 0] [u; p] = [f; g]. It leaves u and p alone on some cells where f and g vanish.
BLOCKPREC_PER_ISA(void solve_cells(const CellBlocks& blocks, In<double> f, In<double> g,
                                   Out<double> u, Out<double> p);)

}  // namespace blockprec
