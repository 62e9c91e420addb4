// Orders of elimination for a graph.
#pragma once

#include "fronts/minimum_fill.hpp"

namespace blockprec::fronts {

// Cuts the graph by separators, `depth` times over, and orders each part by minimum fill.
Steps nested_dissection(const Graph& graph, int depth);

}  // namespace blockprec::fronts
