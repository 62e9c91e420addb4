// Laying out a matrix of panels, and moving its entries to another layout.
#pragma once

#include "panels/panels.hpp"
#include "sparse/structures.hpp"

namespace blockprec {

constexpr Index longest_run = 6;  // of adjacent columns that share an index; the others divide it

// Counts the columns of each panel. Returns the longest run that divides every block.
Index panel_widths(const Pattern& blocks, In<int64_t> cptr, Out<int64_t> widths);

// Sets the first column of each run.
void run_columns(const Pattern& blocks, In<int64_t> cptr, In<int64_t> start, Index run,
                 Out<int32_t> columns);

// T = A^T. T has the transposed pattern, sorted, and entries of the same type.
void transpose_panels(const Panels& A, const Panels& T);

// Fills the rows of a CSR matrix, in the positions that A's rows and columns have in a product.
void unpack_panels(const Panels& A, In<int64_t> indptr, Out<int32_t> indices, Out<double> data);

}  // namespace blockprec
