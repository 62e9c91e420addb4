// The symbolic analysis: an order of the unknowns, and the tree of fronts that eliminates them.
//
// A front is a dense matrix on its pivots and its border. Eliminating the pivots leaves an update
// on the border, which is added to the parent's front. A position is an unknown's place in the
// order.
#pragma once

#include "fronts/graph.hpp"
#include "fronts/minimum_fill.hpp"

namespace blockprec::fronts {

// For a symmetric matrix. Any other has twice as much of each.
struct Cost {
    double flops = 0;
    double entries = 0;  // of the factor
    double updates = 0;  // entries that pass from a front to its parent
    double waiting = 0;  // the most of those that are held at once, with one thread

    void add_front(double pivots, double border, double copies = 1);
};

// Runs of fronts, each of which is a task for one thread. In a solve, a piece sums what it has for
// later pieces in slots of its own, so the result does not depend on the number of threads.
struct Pieces {
    std::vector<int> first{0};  // front, and one more entry for the end
    std::vector<int> parent;
    Lists children;
    Lists outside;              // the position that each slot stands for, ascending in each piece
    std::vector<int> handover;  // for each slot, the position or slot that the parent uses

    int count() const { return int(parent.size()); }
};

// Children come before their parents, and a subtree is a run of fronts.
struct Tree {
    std::vector<int> unknown;   // at each position
    std::vector<int> position;  // of each unknown
    std::vector<int> front_at;  // each position
    std::vector<int> first{0};  // position of each front, and one more entry for the end
    std::vector<int> parent;
    Lists children;
    Lists border;  // ascending positions
    Pieces pieces;
    Cost cost;

    int size() const { return int(unknown.size()); }
    int fronts() const { return int(parent.size()); }

    // Where a piece keeps a position in the vector of a solve. The slots follow the positions.
    int place_in(int piece, int position) const;
};

// The cost before any fronts are joined, and without `waiting`.
Cost cost_of(const Steps& steps);

Tree tree_of(const GroupGraph& groups, const Steps& steps);

}  // namespace blockprec::fronts
