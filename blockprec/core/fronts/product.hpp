// C -= A B^T on a lower triangle, which is nearly all the arithmetic of a factorisation.
#pragma once

#include "fronts/crew.hpp"
#include "fronts/tiles.hpp"
#include "fronts/tuning.hpp"

namespace blockprec::BLOCKPREC_ISA::tiled {

namespace tuning = fronts::tuning;

// The block of C that stays in registers.
constexpr int block_tiles = 3;
template <class T>
constexpr int block_columns = int(std::min<Index>(registers / 4, height<T>));

template <class T>
struct Block {
    const Tile<T>* A[block_tiles];
    const T* B;
    Tile<T>* C[block_tiles];
    Index depth, step;
    Index first, end;  // the columns to store
    bool overwrite;    // whether C counts as zero
};

template <class T, int tiles>
__attribute__((noinline)) void multiply_block(const Block<T>& block) {
    constexpr int columns = block_columns<T>;
    Tile<T> sum[tiles][columns];
    BLOCKPREC_UNROLL
    for (int j = 0; j < columns; ++j) {
        BLOCKPREC_UNROLL
        for (int t = 0; t < tiles; ++t) {
            sum[t][j] = Tile<T>{};
            __builtin_prefetch(block.C[t] + j * block.step);
        }
    }
    for (Index l = 0; l < block.depth; ++l) {
        BLOCKPREC_UNROLL
        for (int j = 0; j < columns; ++j) {
            const T b = block.B[l * height<T> + j];
            BLOCKPREC_UNROLL
            for (int t = 0; t < tiles; ++t) sum[t][j] -= block.A[t][l] * b;
        }
    }
    const Block<T> kept = block;  // the stores below might otherwise change it
    BLOCKPREC_UNROLL
    for (int j = 0; j < columns; ++j) {
        if (j < kept.first || j >= kept.end) continue;
        BLOCKPREC_UNROLL
        for (int t = 0; t < tiles; ++t) {
            Tile<T>& c = kept.C[t][j * kept.step];
            c = kept.overwrite ? sum[t][j] : c + sum[t][j];
        }
    }
}

// What to multiply: `depth` columns of A from `from` on, and as many of B from its first.
struct Extent {
    Index from, depth;
    Index first, end;  // the columns of C
    Index tiles;       // its height
    bool overwrite = false;
};

template <class T, class Target, class Left>
void subtract_rows(Target C, Left A, Strip<T> B, const Extent& extent, Index lo, Index hi) {
    constexpr Index columns = block_columns<T>;
    Block<T> block;
    block.depth = extent.depth;
    block.overwrite = extent.overwrite;
    const Index end = std::min(extent.end, hi * height<T>);
    for (Index j = extent.first / columns * columns; j < end; j += columns) {
        block.B = &B(j, 0);
        block.step = C.step(j);
        block.first = extent.first - j;
        block.end = end - j;
        for (Index t = std::max(lo, tile_of<T>(j)), count; t < hi; t += count) {
            count = hi - t == 4 ? 2 : std::min<Index>(block_tiles, hi - t);  // one alone is slow
            for (Index i = 0; i < count; ++i) {
                block.A[i] = A.at(t + i, extent.from);
                block.C[i] = C.at(t + i, j);
            }
            if (count == 3) multiply_block<T, 3>(block);
            if (count == 2) multiply_block<T, 2>(block);
            if (count == 1) multiply_block<T, 1>(block);
        }
    }
}

template <class T, class Target, class Left>
void subtract_product(Target C, Left A, Strip<T> B, const Extent& extent, fronts::Crew& crew) {
    if (extent.first >= extent.end) return;
    const Index top = tile_of<T>(extent.first), tiles = extent.tiles - top;
    const double flops = 2.0 * tiles * height<T> * (extent.end - extent.first) * extent.depth;
    if (flops < 2 * tuning::shared_flops) return subtract_rows(C, A, B, extent, top, extent.tiles);
    const Index most = tuning::product_rows * sizeof(float) / sizeof(Vec);
    const Index worthwhile = Index(tiles * tuning::shared_flops / flops);
    const Index wanted = std::max(worthwhile, std::min(most, tiles / 8));
    const Index each = (wanted / block_tiles + (wanted < block_tiles)) * block_tiles;
    crew.share((tiles + each - 1) / each, [&](Index part) {  // the longest rows first
        const Index hi = extent.tiles - part * each;
        subtract_rows(C, A, B, extent, std::max(top, hi - each), hi);
    });
}

}  // namespace blockprec::BLOCKPREC_ISA::tiled
