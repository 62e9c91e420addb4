// Smooth vectors, and the tentative prolongators that are made of them. Each column of a table is
// one vector.
#pragma once

#include "base/dispatch.hpp"
#include "panels/panels.hpp"
#include "sparse/structures.hpp"

namespace blockprec {

BLOCKPREC_PER_ISA(
    // Y = (slope E + middle) X - Y, on the groups in which E has entries.
    void chebyshev_step(const Panels& E, double slope, double middle, Table<const double> X,
                        Table<double> Y);

    // Adds X^T X over each aggregate to its row of `gram`. `aggregates` has a row for each group.
    void aggregate_grams(const Pattern& aggregates, In<int64_t> ptr, Table<const double> X,
                         Table<double> gram);

    // T = X V on each aggregate, for the leading columns of the square matrix in its row of V.
    void combine_on_aggregates(Table<const double> X, Table<const double> V, const Panels& T);

    // Factors N = T R on each aggregate. `members` has the groups of each.
    void orthonormalise_on_aggregates(const Pattern& members, Table<const double> N,
                                      double tolerance, const Panels& T, Table<double> R);)

}  // namespace blockprec
