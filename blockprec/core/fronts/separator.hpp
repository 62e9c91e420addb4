// A small set of vertices that cuts a graph in two.
#pragma once

#include "fronts/graph.hpp"

namespace blockprec::fronts {

enum Side : std::uint8_t { left = 0, right = 1, separator = 2 };

// The side of each vertex. No edge joins the left to the right.
std::vector<Side> bisect(const Graph& graph);

// The same in two passes over the graph, with a larger separator.
std::vector<Side> bisect_roughly(const Graph& graph);

}  // namespace blockprec::fronts
