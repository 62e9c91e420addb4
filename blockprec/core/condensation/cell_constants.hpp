// The constant pressure of a hybridized system: a null vector on each cell, joined across facets.
#pragma once

#include "condensation/cell_terms.hpp"

namespace blockprec {

// The trace pressures of cell K are the last sizes[K] of its traces.
struct CellConstants {
    In<int64_t> sizes;
    Out<double> values;  // of each cell's vector, in the order of incidence.trace
    Out<double> defect;  // how far that vector is from null
};

// Vectors with disjoint supports, one on each connected piece of the mesh.
struct JoinedConstants {
    Out<double> vector;
    Out<double> size;                // the norm of the vector on the cell that gave it this entry
    Out<int64_t> piece, cell_piece;  // -1 until they are set
};

// Inverse iteration on each cell's equilibrated W^T W + shift I, from two starts. Returns whether
// they meet on every cell: whether the one's squared distance from the other's line is in `limit`.
BLOCKPREC_PER_ISA(bool find_cell_constants(const Incidence& incidence, const CellFactors& factors,
                                           Table<const int64_t> batches, double shift, double limit,
                                           const CellConstants& constants);)

// Scales each cell's vector to fit its neighbours', breadth first. Where they disagree, the cell's
// defect grows. The pressures are the unknowns from `first` on, and `root` weighs them.
// Returns the number of pieces.
Index join_cell_constants(Groups groups, Incidence incidence, Index first, In<double> root,
                          CellConstants constants, JoinedConstants joined);

}  // namespace blockprec
