// The sums behind the backward error of `solver/judgement.py`.
//
// `sums` has a column for each equation, and three rows: the sum of its terms, that of their sizes,
// and that of their sizes if every unknown had its typical value. The diagonal is left out.
#pragma once

#include "sparse/structures.hpp"

namespace blockprec {

// Adds the terms of sign A x. If `on_diagonal`, the block holds the matrix's diagonal.
void add_terms(Sparse A, double sign, bool on_diagonal, In<double> x, In<double> typical,
               Table<double> sums);

// Adds the terms of sign A^T x.
void add_transposed_terms(Sparse A, double sign, In<double> x, In<double> typical,
                          Table<double> sums);

// Subtracts A x or A^T x from high + low, in twice the working precision (Ogita, Rump and Oishi).
void subtract_precisely(Sparse A, bool transposed, In<double> x, Out<double> high, Out<double> low);

// What the size of an equation is raised by. `natural` and `absent` are in units of its scale.
struct Floors {
    double natural, of_rows, absent;
};

// Turns the first two rows of `sums` into the residual and the error of each equation.
void equation_errors(In<double> diagonal, In<double> x, In<double> b, In<double> scale,
                     Floors floors, Table<double> sums);

}  // namespace blockprec
