// Scaling a symmetric matrix of panels, a panel at a time, so that its diagonal is omega I.
#pragma once

#include "base/dispatch.hpp"
#include "panels/panels.hpp"

namespace blockprec {

// Room for the block diagonal S and its transpose, and for the norm of each scaled block.
struct Scaling {
    double omega, tolerance;
    In<int64_t> offset;
    Values S, S_T;
    Out<float> norms;
};

// Sets S_I, and L_IJ = S_I A_IJ S_J^T. Every S_J must be known. `panel` holds A_II, and then the
// blocks of L. `work` has room for two blocks. Returns a status of `cholesky`.
BLOCKPREC_PER_ISA(int scale_panel(const double* panel, Index I, const Scaling& scaling,
                                  const Panels& L, double* work);)

// The same for the panels of A from cuts[0] on. The ranges between `cuts` do not touch.
BLOCKPREC_PER_ISA(
    int scale_panels(const Panels& A, In<int64_t> cuts, const Scaling& scaling, const Panels& L);)

// Y = S^-T X[rows], for a block diagonal S of lower triangles. A zero pivot gives a zero row.
BLOCKPREC_PER_ISA(
    void unscale(const Panels& S, In<int32_t> rows, Table<const double> X, Table<double> Y);)

}  // namespace blockprec
