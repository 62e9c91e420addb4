// The cost of a factorisation, from a few passes over the graph and with no ordering.
#pragma once

#include "fronts/tree.hpp"

namespace blockprec::fronts {

Cost estimated_cost(const Graph& graph);

}  // namespace blockprec::fronts
