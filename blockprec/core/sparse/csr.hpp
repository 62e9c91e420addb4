// Products with a CSR matrix, and measures of its entries.
#pragma once

#include "sparse/structures.hpp"

namespace blockprec {

// Calls body(rows, columns) on threads, for the work of a product with A^T. It is to visit the
// entries in those rows and columns, in order, and to write to those columns only. Each sum then
// has one writer, and the same order for any number of threads.
void by_columns(const Sparsity& A, Callback<Range, Range> body);

void subtract_product(Sparse A, In<double> x, Out<double> y);     // y -= A x
void subtract_transposed(Sparse A, In<double> x, Out<double> y);  // y -= A^T x

// The diagonal, from row `first` on.
void extract_diagonal(Sparse A, Index first, Out<double> out);

// The norm of each row of A diag(root)^-1, without the columns whose root is zero.
void row_norms(Sparse A, In<double> root, Out<double> out);

// How many entries are larger than tolerance left_i right_j.
Index count_significant(Sparse A, In<double> left, In<double> right, double tolerance);

// Copies the entries, with zeros for those below tolerance root_i root_j. Counts the zeros.
Index drop_small(Sparse A, In<double> root, double tolerance, Out<double> values);

// The largest |A_ij| left_i right_j; or sooner, any that is above `enough`.
double largest_entry(Sparse A, In<double> left, In<double> right, double enough);

// The same of A - B^T. The rows of B must be sorted.
double largest_difference(Sparse A, Sparse B, In<double> left, In<double> right, double enough);

}  // namespace blockprec
