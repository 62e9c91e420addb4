// A greedy ordering that keeps the factors sparse.
#pragma once

#include "fronts/graph.hpp"

namespace blockprec::fronts {

// An order of elimination, in steps. Each step removes some vertices together and leaves a clique
// on their neighbours, the border, which a later step takes over.
struct Steps {
    std::vector<int> of_vertex;
    std::vector<int> parent;  // that later step, or -1
    std::vector<int> pivots;  // the weight that is removed
    std::vector<int> border;  // the weight of the border
};

// Eliminates the vertices of stage 0 first, then those of stage 1, and so on.
Steps minimum_fill(const Graph& graph, const std::vector<int>& stage);

}  // namespace blockprec::fronts
