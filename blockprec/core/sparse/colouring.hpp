// Cutting a symmetric graph into chunks and aggregates.
#pragma once

#include "sparse/structures.hpp"

namespace blockprec {

// Labels compact chunks of up to `size` rows. Each grows breadth first, from the oldest row on the
// border of those before it.
void grow_chunks(Pattern graph, Index size, Out<int32_t> chunk);

// Each chunk takes the least used of so many colours that no neighbour has, or else a new one.
void colour_chunks(Pattern graph, Groups chunks, Index colours, Out<int32_t> colour);

// Labels whole neighbourhoods, which the remaining rows then join. A row with no neighbour gets -1.
void aggregate(Pattern graph, Out<int32_t> label);

}  // namespace blockprec
