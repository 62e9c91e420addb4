// Which trace unknowns each cell touches.
#pragma once

#include "sparse/structures.hpp"

namespace blockprec {

// `condensation.cells.Incidence`
struct Incidence {
    In<int64_t> ptr;
    In<int32_t> cell;
    In<int64_t> slot, group_ptr;
    In<int32_t> group;
    In<int64_t> trace_ptr;
    In<int32_t> trace;

    BLOCKPREC_INLINE Index cells() const { return trace_ptr.size - 1; }
    BLOCKPREC_INLINE Index groups() const { return ptr.size - 1; }
    BLOCKPREC_INLINE In<int32_t> cells_of(Index g) const { return slice(cell, segment(ptr, g)); }
    BLOCKPREC_INLINE In<int32_t> groups_of(Index K) const {
        return slice(group, segment(group_ptr, K));
    }
    BLOCKPREC_INLINE In<int32_t> traces_of(Index K) const {
        return slice(trace, segment(trace_ptr, K));
    }
};

// The position of the first entry whose row and column lie in different cells, or -1.
Index first_coupling(Sparsity A, In<int32_t> row_cell, In<int32_t> column_cell);

// For each row, the number of cells that it touches, and the wrapping sum of their keys.
void identify_rows(Sparsity G, In<int32_t> cell_of, In<int64_t> cell_keys, Out<int64_t> keys,
                   Out<int64_t> counts);

// Lists the cells that row rows[r] touches in cells[ptr[r]:ptr[r + 1]].
void list_cells(Sparsity G, In<int64_t> rows, Groups unknowns, In<int64_t> ptr, Out<int32_t> cells);

// Whether each row touches only cells that `incidence` lists for its group.
bool touches_same_cells(Sparsity G, In<int32_t> group_of, In<int32_t> cell_of, Incidence incidence);

}  // namespace blockprec
