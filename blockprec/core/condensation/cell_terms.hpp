// The cells' share of a condensed matrix, the sum of V^T W, and how to apply it.
#pragma once

#include <vector>

#include "base/dispatch.hpp"
#include "condensation/cells.hpp"

namespace blockprec {

// `condensation.cell_terms.Factors`. Cell K has rank[K] rows in each, from start[K] on.
struct CellFactors {
    In<int64_t> start, rank;
    Out<double> W, V;
    bool gram;  // whether V is W
};

// `condensation.cell_terms.Slices`: ranges of cells that threads can apply at once.
struct Slices {
    In<int64_t> cuts;
    Groups owned;
    In<int32_t> target, lent;
    In<int64_t> lent_ptr;
    Groups returned;

    BLOCKPREC_INLINE Index count() const { return cuts.size - 1; }
};

// K + sign * sum of V^T W
struct CondensedMatrix {
    Sparse K;
    double sign;
    Groups groups;
    Incidence incidence;
    CellFactors factors;
};

// Gives each unknown to the first slice that touches it, and deals out the rest. Fills in `owner`,
// and the arrays of `Slices` of the same names. `lent` needs as much room as `target`.
void assign_owners(Incidence incidence, In<int64_t> cuts, Out<int32_t> owner, Out<int32_t> target,
                   Out<int32_t> lent, Out<int64_t> lent_ptr);

// Each cell's share of x . (sum of V^T W) y.
void cell_energies(Incidence incidence, CellFactors factors, In<double> x, In<double> y,
                   Out<double> energies);

// The diagonal of each cell's V^T W, in the order of incidence.trace.
void cell_diagonals(Incidence incidence, CellFactors factors, Out<double> diagonals);

// y = A x for each pair. A y has room for slices.lent after its own entries.
BLOCKPREC_PER_ISA(void apply_condensed(const CondensedMatrix& A, const Slices& slices,
                                       const std::vector<In<double>>& xs,
                                       const std::vector<Out<double>>& ys);)

}  // namespace blockprec
