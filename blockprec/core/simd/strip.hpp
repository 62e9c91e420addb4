// A few adjacent rows of one column, held in registers.
//
// Cell blocks have 3 to 100 rows. At such lengths a loop vectorised by the compiler spends its time
// in the scalar remainder, and BLAS in its call overhead.
#pragma once

#include <type_traits>

#include "simd/vec.hpp"

namespace blockprec::BLOCKPREC_ISA {

constexpr Index vectors_for(Index rows) { return (rows + lanes - 1) / lanes; }

// N vectors, of which the last may be partly filled: `rows` is more than (N - 1) * lanes.
template <int N>
struct Strip {
    Vec part[N] = {};

    template <class T>
    static BLOCKPREC_INLINE Strip from(const T* p, Index rows) {
        Strip strip;
        BLOCKPREC_UNROLL
        for (int v = 0; v < N - 1; ++v) strip.part[v] = load(p + v * lanes);
        if constexpr (std::is_integral_v<T>) {  // few processors can mask these, so they are padded
            strip.part[N - 1] = load(p + (N - 1) * lanes);
        } else {
            strip.part[N - 1] = load(p + (N - 1) * lanes, rows - (N - 1) * lanes);
        }
        return strip;
    }

    template <class T>
    BLOCKPREC_INLINE void write(T* p, Index rows) const {
        BLOCKPREC_UNROLL
        for (int v = 0; v < N - 1; ++v) store(p + v * lanes, part[v]);
        store(p + (N - 1) * lanes, part[N - 1], rows - (N - 1) * lanes);
    }

    // The same with plain stores, which a load that follows at once need not wait for.
    template <int ROWS, class T>
    BLOCKPREC_INLINE void write(T* p) const {
        BLOCKPREC_UNROLL
        for (int v = 0; v < N - 1; ++v) store(p + v * lanes, part[v]);
        store_lanes<0, ROWS - (N - 1) * lanes>(p + (N - 1) * lanes, part[N - 1]);
    }

    BLOCKPREC_INLINE void add(double factor, const Strip& other) {
        BLOCKPREC_UNROLL
        for (int v = 0; v < N; ++v) part[v] += factor * other.part[v];
    }

    BLOCKPREC_INLINE void scale(double factor) {
        BLOCKPREC_UNROLL
        for (int v = 0; v < N; ++v) part[v] *= factor;
    }
};

#define BLOCKPREC_INLINE_LAMBDA __attribute__((always_inline))

// Calls `body` with min(value, MOST) as a constant of the compiler's, for a value of at least 1.
template <int MOST, int K = 1, class Body>
BLOCKPREC_INLINE void with_constant(Index value, const Body& body) {
    if constexpr (K < MOST) {
        if (value > K) return with_constant<MOST, K + 1>(value, body);
    }
    body(std::integral_constant<int, K>());
}

}  // namespace blockprec::BLOCKPREC_ISA
