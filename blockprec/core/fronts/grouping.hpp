// Finds the unknowns that have the same neighbours, such as those of one facet or node.
#pragma once

#include "base/arrays.hpp"
#include "fronts/graph.hpp"

namespace blockprec::fronts {

// A square pattern by rows, whose numbers have been checked. Unknown i belongs to row row_of[i],
// or without that array to row i.
struct Structure {
    Indices indptr;
    Columns indices;
    Columns row_of;

    int rows() const { return int(indptr.size - 1); }
    Index length(int i) const { return indptr[i + 1] - indptr[i]; }
};

// Whether the first `count` numbers lie in 0..limit.
bool all_in_range(Columns numbers, Index count, Index limit);

// The graph of the pattern plus its transpose. Rows from `velocities` on are pressures.
//
// The velocities of one node often differ in their rows, since the components are not coupled or
// zeros were dropped. They are known by the pressures that they touch.
GroupGraph find_groups(const Structure& pattern, int velocities);

}  // namespace blockprec::fronts
