// Sorting the entries of one matrix into blocks, in two passes. Stored zeros are skipped.
#pragma once

#include "sparse/submatrix.hpp"

namespace blockprec {

// A square matrix whose row pointers are vetted, but not its columns or values.
struct Monolithic {
    Indices indptr, indices;
    In<double> data;
    In<int32_t> order;            // the rows, field after field
    Table<const int32_t> places;  // for each column, its field and its number there
};

// Bits of what a survey has seen.
constexpr int seen_fault = 1;  // an entry is not finite, out of range, out of order or repeated
constexpr int seen_lower = 2, seen_upper = 4;

// For each row in order: its entries in each field as counts(field, row), its diagonal entry, and
// the sum of the other entries' sizes. Those are incomplete if it has seen a fault.
int survey_rows(Monolithic K, Table<int32_t> counts, Out<double> pivot, Out<double> beside);

// Writes the entries of each row that is not `known`, times its factor, from starts[field n + row]
// on. The survey must have found no fault, and have counted the room for them.
void distribute_entries(Monolithic K, In<bool> known, In<double> factors, In<int64_t> starts,
                        Entries out);

}  // namespace blockprec
