// One vector of one sign from several smooth ones. `inner/alignment.py` explains the method.
#pragma once

#include "sparse/structures.hpp"

namespace blockprec {

// On each node, v = the dominant combination of the rows of X, and `mix` gets its coefficients.
void dominant_combinations(const Groups& nodes, Table<const double> X, In<double> diagonal,
                           Table<double> mix, Out<double> v);

// Link l joins the nodes a[l] and b[l].
struct Links {
    Columns a, b;
    In<double> cosine;
};

// Makes signs agree along Kruskal's spanning tree over the links in `order`, which `used` marks.
void orient_nodes(const Links& links, Columns order, Out<double> sign, Out<bool> used);

}  // namespace blockprec
