// Sums, products and rounding of matrices of panels.
#pragma once

#include "base/dispatch.hpp"
#include "panels/panels.hpp"

namespace blockprec {

BLOCKPREC_PER_ISA(
    // C += alpha B. C must have room for it.
    void add_panels(const Panels& C, double alpha, const Panels& B);

    // C += alpha A B, without the blocks that C lacks.
    void add_panel_product(const Panels& C, double alpha, const Panels& A, const Panels& B);

    // out = scale values, each rounded up or down by a hash of its position, with the right mean.
    void round_entries(const Values& values, double scale, Out<int16_t> out);)

}  // namespace blockprec
