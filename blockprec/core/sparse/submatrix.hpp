// Copying some rows of a CSR matrix, with their columns renumbered.
#pragma once

#include "base/dispatch.hpp"
#include "sparse/structures.hpp"

namespace blockprec {

// Row i is row rows[i] of the matrix. Column j moves to place[j], or is left out if that is -1.
struct Submatrix {
    Sparse matrix;
    Indices rows;
    In<int32_t> place;
};

// The arrays that a CSR matrix is written to.
struct Entries {
    Out<int32_t> indices;
    Out<double> data;
};

// Adds the length of each row to `lengths`.
void count_entries(Submatrix A, Out<int64_t> lengths);

// Writes each row i from ends[i] on, and moves ends[i] past it.
void append_entries(Submatrix A, Out<int64_t> ends, Entries out);

// The same where no column is left out and no two share a place. Row i goes to indptr[i], and is
// sorted unless it has more than `longest` entries.
BLOCKPREC_PER_ISA(
    void permute_entries(Submatrix A, In<int64_t> indptr, Index longest, Entries out);)

}  // namespace blockprec
