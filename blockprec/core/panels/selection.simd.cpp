#include "panels/selection.hpp"

#include <cmath>

#include "simd/dense.hpp"
#include "sparse/structures.hpp"

namespace blockprec::BLOCKPREC_ISA {

void block_norms(const Panels& A, Out<double> norms) {
    parallel_for(A.row_groups(), A.cost(), [=](Index lo, Index hi) {
        with_floats(A.data, [=](auto values) {
            for (Index I = lo; I < hi; ++I) {
                const auto* block = values.data + A.offset[I];
                for (Index k : segment(A.indptr, I)) {
                    const Index size = A.height(I) * A.block_width(A.indices[k]);
                    norms[k] = std::sqrt(dot(size, block, block));
                    block += size;
                }
            }
        });
    });
}

}  // namespace blockprec::BLOCKPREC_ISA
