// Static condensation of any cells, by elimination with pivoting. See `condensation/pivoted.py`.
#pragma once

#include "condensation/cell_terms.hpp"

namespace blockprec {

struct PivotedBlocks {
    Sparse E, G, H;
    bool symmetric;    // H is then G^T, and is not read
    In<double> scale;  // of the local unknowns, so that pivots can be compared
    double tolerance;  // of a scaled pivot
    Groups cells;
};

// The inverse of cell K's block goes to `inverses`, column by column, from offset[K] on.
struct PivotedResults {
    In<int64_t> offset;
    Out<double> inverses;
    CellFactors factors;
    Out<double> diagonals;  // of each cell's V^T W
    Out<bool> singular;
};

// V = G^T and W = E^-1 H; or if that is smaller, V = I and W is their whole product. The results
// must start as zeros. Returns how many entries of the blocks had a place in the cells.
BLOCKPREC_PER_ISA(Index eliminate_pivoted(const PivotedBlocks& blocks, const Incidence& incidence,
                                          const PivotedResults& results);)

}  // namespace blockprec
