#include "panels/selection.hpp"

#include "bindings/panels.hpp"
#include "bindings/sparse.hpp"

BLOCKPREC_TUPLE(BlockSources, &BlockSources::weight, &BlockSources::positions);

static Bindings bindings([](nb::module_& m) {
    kernel(
        m, "locate_values",
        [](const Panels& A, Out<int64_t> own, Out<int64_t> mirrored) {
            const bool can_mirror = mirrored.size == own.size && A.rptr.size == A.cptr.size;
            require(own.size == A.indices.size && (mirrored.size == 0 || can_mirror), wrong_sizes);
            locate_values(A, own, mirrored);
        },
        "A"_a, "own"_a, "mirrored"_a);
    kernel(
        m, "blend_blocks",
        [](Values values, BlockSources own, BlockSources mirrored, const Panels& out) {
            for (const BlockSources& part : {own, mirrored}) {
                require(part.weight == 0 || part.positions.size == out.indices.size, wrong_sizes);
            }
            blend_blocks(values, own, mirrored, out);
        },
        "values"_a, "own"_a, "mirrored"_a, "out"_a);
    kernel(
        m, "block_norms",
        [](const Panels& A, Out<double> norms) {
            require(norms.size == A.indices.size, wrong_sizes);
            BLOCKPREC_DISPATCH(block_norms(A, norms));
        },
        "A"_a, "norms"_a);
});
