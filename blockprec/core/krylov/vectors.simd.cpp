#include "krylov/vectors.hpp"

#include "base/threads.hpp"
#include "simd/batched.hpp"

namespace blockprec::BLOCKPREC_ISA {

void multiply_entries(In<double> x, In<double> y, double factor, Out<double> out) {
    parallel_for(x.size, 16.0 * x.size, [=](Index lo, Index hi) {
        for (Index i = lo; i < hi; ++i) out[i] = factor * x[i] * y[i];
    });
}

}  // namespace blockprec::BLOCKPREC_ISA
