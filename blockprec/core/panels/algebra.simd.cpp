#include "panels/algebra.hpp"

#include <algorithm>

#include "simd/dense.hpp"
#include "sparse/structures.hpp"

namespace blockprec::BLOCKPREC_ISA {
namespace {

constexpr Index panels_ahead = 4;  // by which a product prefetches

// The matrices are copies, which the compiler knows that no store can change.
template <class TC, class TB>
void add(const Panels C, TC*, double alpha, const Panels B, const TB*, Range groups) {
    BlockFinder position(C);
    for (Index I : groups) {
        position.select(I);
        const Index m = C.height(I);
        const TB* block = B.panel<TB>(I);
        TC* const target = C.panel<TC>(I);
        for (Index J : B.blocks(I)) {
            require(position[J] >= 0, "the sum has no room for a block");
            const Index size = m * B.block_width(J);
            if (size == 1) {
                target[position[J]] += TC(alpha * *block);
            } else {
                add_multiple(size, alpha, block, target + position[J]);
            }
            block += size;
        }
    }
}

template <class TC, class TA, class TB>
void add_product(const Panels C, TC*, double alpha, const Panels A, const TA*, const Panels B,
                 const TB*, Range groups) {
    BlockFinder position(C);
    for (Index I : groups) {
        const Index later = std::min(I + panels_ahead, groups.last - 1);
        prefetch_all(A.panel<TA>(later), A.panel_size(later));
        position.select(I);
        const Index m = A.height(I);
        const TA* left = A.panel<TA>(I);
        TC* const target = C.panel<TC>(I);
        for (Index J : A.blocks(I)) {
            const Index n = B.height(J);
            const TB* right = B.panel<TB>(J);
            const In<int32_t> blocks = B.blocks(J);
            // Blocks of one entry, as in a continuous space, are not worth a call.
            if (m * n * B.panel_width(J) == blocks.size) {
                for (Index l = 0; l < blocks.size; ++l) {
                    const Index at = position[blocks[l]];
                    if (at >= 0) target[at] = TC(target[at] + alpha * *left * right[l]);
                }
            } else {
                for (Index K : blocks) {
                    const Index at = position[K], width = C.block_width(K);
                    if (at >= 0) gemm(target + at, m, width, 1.0, alpha, left, m, n, right, 1, n);
                    right += n * width;
                }
            }
            left += m * n;
        }
        check_interrupt_at(I);
    }
}

// Each value gets 16 bits after the point, to which the hash is added.
template <class T>
void round_range(const T* values, float factor, int16_t* out, Index lo, Index hi) {
    for (Index i = lo; i < hi; ++i) {
        uint32_t noise = uint32_t(i) * 0x9E3779B1u;
        noise = (noise ^ (noise >> 15)) * 0x85EBCA6Bu;
        out[i] = int16_t((int32_t(values[i] * factor) + int32_t(noise >> 16)) >> 16);
    }
}

}  // namespace

void add_panels(const Panels& C, double alpha, const Panels& B) {
    parallel_for(C.row_groups(), 2 * B.cost(), [&](Index lo, Index hi) {
        with_floats(C.data, [&](auto c) {
            with_floats(B.data, [&](auto b) { add(C, c.data, alpha, B, b.data, {lo, hi}); });
        });
    });
}

void add_panel_product(const Panels& C, double alpha, const Panels& A, const Panels& B) {
    parallel_for(C.row_groups(), 8 * A.cost(), [&](Index lo, Index hi) {
        with_floats(C.data, [&](auto c) {
            with_floats(A.data, [&](auto a) {
                with_floats(B.data, [&](auto b) {
                    add_product(C, c.data, alpha, A, a.data, B, b.data, {lo, hi});
                });
            });
        });
    });
}

void round_entries(const Values& values, double scale, Out<int16_t> out) {
    parallel_for(values.size, 8.0 * values.size, [&](Index lo, Index hi) {
        with_floats(values, [&](auto typed) {
            round_range(typed.data, float(scale * 65536), out.data, lo, hi);
        });
    });
}

}  // namespace blockprec::BLOCKPREC_ISA
