// Long-vector work for the Krylov methods. Sums are taken chunk by chunk and added in order, so
// they do not depend on the number of threads.
#pragma once

#include "base/arrays.hpp"
#include "base/dispatch.hpp"

namespace blockprec {

// r = keep r + gain v, for the new basis vector v.
struct ResidualUpdate {
    Out<double> r;
    double keep, gain;
};

// w_old = (z - far w_old - near w) / rho is the next direction, and x moves `step` along it.
struct MinresDirection {
    In<double> z, w;
    Out<double> w_old, x;
    double far_entry, near_entry, rho, step;
};

BLOCKPREC_PER_ISA(
    // out = factor x y, entry by entry.
    void multiply_entries(In<double> x, In<double> y, double factor, Out<double> out);

    double inner_product(In<double> x, In<double> y);

    // The sum of the squares of x scale^power, for a power of 1, -1 or -2.
    double scaled_squares(In<double> x, In<double> scale, int power);

    // y += factor x. Returns the product of the new y with z.
    double add_and_dot(Out<double> y, double factor, In<double> x, In<double> z);

    // out = V w. First sets w = left right, entry by entry, unless those are empty.
    void project(Table<const double> V, Out<double> w, In<double> left, In<double> right,
                 Out<double> out);

    // w += V^T c. Returns the sum of the squares of the new w.
    double add_combination(Table<const double> V, In<double> c, Out<double> w);

    // Each of these is all the vector work that ends an iteration, in one pass. It multiplies the
    // new basis vectors by `scale`, and returns the sum of the squares of the new residual.
    double advance_minres(const MinresDirection& direction, Out<double> v, Out<double> z,
                          double scale, const ResidualUpdate& residual);
    double advance_gmres(Out<double> w, double scale, In<double> unweight, Out<double> v,
                         const ResidualUpdate& residual);)

}  // namespace blockprec
