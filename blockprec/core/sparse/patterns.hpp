// Transposes, triangles and products of patterns.
#pragma once

#include "sparse/structures.hpp"

namespace blockprec {

// Room for a pattern whose rows are not yet counted. Row i needs at most bounds[i + 1] - bounds[i]
// entries, of which one is spare, so that a loop may write an entry before it decides to keep it.
struct PatternRoom {
    In<int64_t> bounds;
    Out<int32_t> indptr, indices;

    BLOCKPREC_INLINE Index rows() const { return indptr.size - 1; }
    BLOCKPREC_INLINE void set_length(Index i, Index length) const {
        indptr[i + 1] = int32_t(length);
    }
};

// Calls fill(lo, hi, entries) on threads, and then closes the gaps between their parts. It is to
// write the rows lo..hi end to end from `entries` on, and to call `set_length` for each.
void build_pattern(const PatternRoom& out, double bytes, Callback<Index, Index, int32_t*> fill);

// For each row of A B + C, at least its length.
void bound_product(Pattern A, Pattern B, Pattern C, Out<int64_t> bounds);

// The pattern of A B + C. The entries of C come first in each row.
void multiply_patterns(const Pattern& A, const Pattern& B, const Pattern& C,
                       const PatternRoom& out);

void transpose_pattern(Pattern A, Out<int32_t> indptr, Out<int32_t> indices);

// What lies below the diagonal, once rows and columns are both put in `order`.
// `indices` needs room for one entry more than A has.
void lower_pattern(Pattern A, In<int32_t> order, Out<int32_t> indptr, Out<int32_t> indices);

}  // namespace blockprec
