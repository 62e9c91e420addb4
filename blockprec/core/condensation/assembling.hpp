// The entries of a condensed matrix, for the parts that need them.
#pragma once

#include "condensation/cell_terms.hpp"
#include "panels/scaling.hpp"
#include "sparse/patterns.hpp"

namespace blockprec {

// Some groups of a matrix. Panel I is group rows[I], and group h is block column place[h].
// The place of a group that is left out is the number of block columns.
struct Source {
    CondensedMatrix matrix;
    In<int32_t> rows, place;
};

// For each group from `first_row` on, at least as many as the groups that it is coupled to.
void bound_neighbours(const CondensedMatrix& A, Index first_row, Out<int64_t> bounds);

// Which of those groups are coupled to which of the groups `columns`.
void find_neighbours(const CondensedMatrix& A, Index first_row, Range columns,
                     const PatternRoom& out);

// Sets the blocks that `out` has room for.
BLOCKPREC_PER_ISA(void assemble(const Source& source, const Panels& out);)

// Sets `scaling` and L, in the stages of a sweep. Each cuts panels into ranges that do not touch.
// Returns the worst status of `cholesky`.
BLOCKPREC_PER_ISA(int assemble_scaled(const Source& source, const std::vector<In<int64_t>>& stages,
                                      const Scaling& scaling, const Panels& L);)

}  // namespace blockprec
