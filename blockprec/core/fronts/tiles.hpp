// How a front is stored. A tile is one register: some consecutive rows of one column.
//
// Only lower triangles are kept. A matrix that is not symmetric has two sides, which are the lower
// triangles of itself and of its transpose, and its diagonal counts on the last side. A tile on the
// diagonal also has lanes above it, which may hold anything.
#pragma once

#include <algorithm>

#include "simd/vec.hpp"

namespace blockprec::BLOCKPREC_ISA::tiled {

template <class T, int bytes>
struct VectorOf {
    typedef T type __attribute__((vector_size(bytes)));
};

template <class T>
using Tile = typename VectorOf<T, sizeof(Vec)>::type;

template <class T>
constexpr Index height = sizeof(Vec) / sizeof(T);

template <class T>
BLOCKPREC_INLINE Index tiles_for(Index rows) {
    return std::size_t(rows + height<T> - 1) / height<T>;
}

template <class T>
BLOCKPREC_INLINE Index tile_of(Index row) {
    return std::size_t(row) / height<T>;
}

template <class T>
BLOCKPREC_INLINE Index lane_of(Index row) {
    return std::size_t(row) % height<T>;
}

// The columns of a front's pivots. Each row of tiles is contiguous, as a product wants it.
template <class T>
struct Panel {
    Tile<T>* data;
    Index columns;

    // The number of tiles before row t of them.
    BLOCKPREC_INLINE Index offset(Index t) const {
        const Index growing = std::min(t, tile_of<T>(columns));
        return height<T> / 2 * growing * (growing + 1) + (t - growing) * columns;
    }
    BLOCKPREC_INLINE Tile<T>* at(Index t, Index j = 0) const { return data + offset(t) + j; }
    BLOCKPREC_INLINE Index step(Index) const { return 1; }
    BLOCKPREC_INLINE T& operator()(Index i, Index j) const {
        return reinterpret_cast<T*>(at(tile_of<T>(i), j))[lane_of<T>(i)];
    }
};

// The same with rows of equal length, for scratch space.
template <class T>
struct Strip {
    Tile<T>* data;
    Index columns;

    BLOCKPREC_INLINE Tile<T>* at(Index t, Index j = 0) const { return data + t * columns + j; }
    BLOCKPREC_INLINE T& operator()(Index i, Index j) const {
        return reinterpret_cast<T*>(at(tile_of<T>(i), j))[lane_of<T>(i)];
    }
};

// The part of a front from tile `first` to tile `end`, in rows and in columns. Each column is
// contiguous, so that the parent can read it from any row on.
template <class T>
struct Triangle {
    Tile<T>* data;
    Index first, end;

    BLOCKPREC_INLINE Index size() const {
        return height<T> / 2 * (end - first) * (end - first + 1);
    }

    // From column j to the next, if they meet the diagonal in the same tile.
    BLOCKPREC_INLINE Index step(Index j) const { return end - tile_of<T>(j); }
    BLOCKPREC_INLINE Tile<T>* at(Index t, Index j) const {
        const Index length = step(j), from_here = height<T> / 2 * length * (length + 1);
        return data + (size() - from_here + lane_of<T>(j) * length + t - tile_of<T>(j));
    }
};

// The tile with zeros up to and including a lane.
template <class T>
BLOCKPREC_INLINE Tile<T> below_lane(Tile<T> tile, Index lane) {
    Tile<T> numbers{};
    BLOCKPREC_UNROLL
    for (int i = 0; i < height<T>; ++i) numbers[i] = T(i);
    return numbers > T(lane) ? tile : Tile<T>{};
}

template <class V>
BLOCKPREC_INLINE V larger(V a, V b) {
    return a > b ? a : b;
}

template <class T, int bytes = sizeof(Vec)>
BLOCKPREC_INLINE T largest_lane(typename VectorOf<T, bytes>::type v) {
    if constexpr (bytes == 2 * sizeof(T)) {
        return std::max(v[0], v[1]);
    } else {
        typename VectorOf<T, bytes / 2>::type halves[2];
        std::memcpy(halves, &v, bytes);
        return largest_lane<T, bytes / 2>(larger(halves[0], halves[1]));
    }
}

}  // namespace blockprec::BLOCKPREC_ISA::tiled
