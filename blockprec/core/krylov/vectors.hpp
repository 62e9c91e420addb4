// Long-vector work for the Krylov methods.
#pragma once

#include "base/arrays.hpp"
#include "base/dispatch.hpp"

namespace blockprec {

BLOCKPREC_PER_ISA(
    // out = factor x y, entry by entry.
    void multiply_entries(In<double> x, In<double> y, double factor, Out<double> out);)

}  // namespace blockprec
