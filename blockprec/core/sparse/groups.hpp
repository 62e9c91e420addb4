// Partitions of unknowns into groups.
#pragma once

#include "sparse/structures.hpp"

namespace blockprec {

// Fills in the arrays of `Groups`, given the group of each unknown.
void sort_into_groups(In<int32_t> of, Out<int64_t> ptr, Out<int32_t> members, Out<int32_t> local);

// Numbers the distinct keys in order of first appearance. `table` is room for a hash table: its
// size is a power of two, and more than the number of distinct keys.
void number_keys(In<int64_t> keys, Out<int32_t> table, Out<int32_t> labels);

// For each row, the wrapping sum of `own` over itself and its neighbours in the same part.
void sum_keys(Sparsity A, Indices part, In<int64_t> own, Out<int64_t> keys);

// The ranges starts[i]..starts[i] + sizes[i], end to end.
void concatenate_ranges(Indices starts, Indices sizes, Out<int32_t> out);

// Joins the trees of a forest along the entries of a block that begins at some row and column.
// No parent comes after its child.
void join_trees(Out<int32_t> parent, Sparsity A, Index first_row, Index first_column);

// Replaces each parent by the number of its tree.
void number_trees(Out<int32_t> parent);

}  // namespace blockprec
