// A register of doubles, for the instruction set that this file is being compiled for.
//
// Vec takes + - * /, with numbers too, and v[lane]. Comparisons give a Mask for `where`.
// Entries may be stored as double, float or int16_t; the arithmetic is always in double.
#pragma once

#include <cstring>

#include "base/arrays.hpp"

#ifndef BLOCKPREC_ISA
#error "Only files named *.simd.cpp may use vector code."
#endif

#ifdef __AVX2__
#include <immintrin.h>
#elif defined(__SSE2__)
#include <emmintrin.h>
#endif

// Before a loop with a short, constant count, so that its arrays stay in registers.
#define BLOCKPREC_UNROLL _Pragma("GCC unroll 32")

namespace blockprec::BLOCKPREC_ISA {

#if defined(__AVX512F__)
constexpr int lanes = 8, registers = 32;
#elif defined(__AVX2__)
constexpr int lanes = 4, registers = 16;
#elif defined(__aarch64__)
constexpr int lanes = 2, registers = 32;
#else
constexpr int lanes = 2, registers = 16;
#endif

typedef double Vec __attribute__((vector_size(8 * lanes)));
typedef float Floats __attribute__((vector_size(4 * lanes)));
using Mask = decltype(Vec{} < Vec{});

BLOCKPREC_INLINE Vec splat(double value) { return value - Vec{}; }

BLOCKPREC_INLINE Vec where(Mask mask, Vec yes, Vec no) {
    return Vec((mask & Mask(yes)) | (~mask & Mask(no)));
}

BLOCKPREC_INLINE Vec abs(Vec v) { return Vec(Mask(v) & ~Mask(splat(-0.0))); }

BLOCKPREC_INLINE Vec load(const double* p) {
    Vec v;
    std::memcpy(&v, p, sizeof v);
    return v;
}

BLOCKPREC_INLINE void store(double* p, Vec v) { std::memcpy(p, &v, sizeof v); }

BLOCKPREC_INLINE void store(float* p, Vec v) {
    const Floats narrow = __builtin_convertvector(v, Floats);
    std::memcpy(p, &narrow, sizeof narrow);
}

// Stores COUNT lanes from lane FIRST on, at p[FIRST], in pieces of four, two and one.
template <int FIRST, int COUNT, class T>
BLOCKPREC_INLINE void store_lanes(T* p, Vec v) {
    if constexpr (COUNT == lanes) {
        store(p, v);
    } else if constexpr (COUNT >= 4) {
        typedef T Four __attribute__((vector_size(4 * sizeof(T))));
        const Four piece{T(v[FIRST]), T(v[FIRST + 1]), T(v[FIRST + 2]), T(v[FIRST + 3])};
        std::memcpy(p + FIRST, &piece, sizeof piece);
        store_lanes<FIRST + 4, COUNT - 4>(p, v);
    } else if constexpr (COUNT >= 2) {
        typedef T Two __attribute__((vector_size(2 * sizeof(T))));
        const Two piece{T(v[FIRST]), T(v[FIRST + 1])};
        std::memcpy(p + FIRST, &piece, sizeof piece);
        store_lanes<FIRST + 2, COUNT - 2>(p, v);
    } else if constexpr (COUNT == 1) {
        p[FIRST] = T(v[FIRST]);
    }
}

// With a `count` from 1 to `lanes`, `load` and `store` touch only so many entries, and `load` fills
// up with zeros. `sum` adds the lanes.

#if defined(__AVX512F__)

// The forms with a mask of all lanes avoid false warnings in GCC 12's headers.
BLOCKPREC_INLINE __mmask8 first_lanes(Index count) { return __mmask8((1u << count) - 1); }
BLOCKPREC_INLINE Vec widen(__m256 v) { return _mm512_maskz_cvtps_pd(0xff, v); }

BLOCKPREC_INLINE Vec load(const float* p) { return widen(_mm256_loadu_ps(p)); }
BLOCKPREC_INLINE Vec load(const int16_t* p) {
    return _mm512_maskz_cvtepi32_pd(0xff, _mm256_cvtepi16_epi32(_mm_loadu_epi16(p)));
}
BLOCKPREC_INLINE Vec load(const double* p, Index count) {
    return _mm512_maskz_loadu_pd(first_lanes(count), p);
}
BLOCKPREC_INLINE Vec load(const float* p, Index count) {
    return widen(_mm256_maskz_loadu_ps(first_lanes(count), p));
}
BLOCKPREC_INLINE void store(double* p, Vec v, Index count) {
    _mm512_mask_storeu_pd(p, first_lanes(count), v);
}
BLOCKPREC_INLINE void store(float* p, Vec v, Index count) {
    _mm256_mask_storeu_ps(p, first_lanes(count), __builtin_convertvector(v, Floats));
}
BLOCKPREC_INLINE Vec sqrt(Vec v) { return _mm512_maskz_sqrt_pd(0xff, v); }
BLOCKPREC_INLINE double sum(Vec v) {
    const __m256d four =
        _mm512_maskz_extractf64x4_pd(0xf, v, 0) + _mm512_maskz_extractf64x4_pd(0xf, v, 1);
    const __m128d two = _mm256_castpd256_pd128(four) + _mm256_extractf128_pd(four, 1);
    return two[0] + two[1];
}

#elif defined(__AVX2__)

BLOCKPREC_INLINE Vec load(const float* p) { return _mm256_cvtps_pd(_mm_loadu_ps(p)); }
BLOCKPREC_INLINE Vec load(const int16_t* p) {
    int64_t four;
    std::memcpy(&four, p, sizeof four);
    return _mm256_cvtepi32_pd(_mm_cvtepi16_epi32(_mm_cvtsi64_si128(four)));
}
BLOCKPREC_INLINE Vec load(const double* p, Index count) {
    const __m256i numbers = _mm256_setr_epi64x(0, 1, 2, 3);
    return _mm256_maskload_pd(p, _mm256_cmpgt_epi64(_mm256_set1_epi64x(count), numbers));
}
BLOCKPREC_INLINE Vec load(const float* p, Index count) {
    const __m128i mask = _mm_cmpgt_epi32(_mm_set1_epi32(int(count)), _mm_setr_epi32(0, 1, 2, 3));
    return _mm256_cvtps_pd(_mm_maskload_ps(p, mask));
}
template <class T>
BLOCKPREC_INLINE void store(T* p, Vec v, Index count) {  // AVX2's masked stores are slower
    if (count == lanes) return store(p, v);
    p[0] = T(v[0]);
    if (count > 1) p[1] = T(v[1]);
    if (count > 2) p[2] = T(v[2]);
}
BLOCKPREC_INLINE Vec sqrt(Vec v) { return _mm256_sqrt_pd(v); }
BLOCKPREC_INLINE double sum(Vec v) {
    const __m128d two = _mm256_castpd256_pd128(v) + _mm256_extractf128_pd(v, 1);
    return two[0] + two[1];
}

#else

BLOCKPREC_INLINE Vec load(const float* p) { return Vec{p[0], p[1]}; }
BLOCKPREC_INLINE Vec load(const int16_t* p) { return Vec{double(p[0]), double(p[1])}; }
template <class T>
BLOCKPREC_INLINE Vec load(const T* p, Index count) {
    return count == lanes ? load(p) : Vec{double(p[0]), 0.0};
}
template <class T>
BLOCKPREC_INLINE void store(T* p, Vec v, Index count) {
    if (count == lanes) return store(p, v);
    p[0] = T(v[0]);
}
BLOCKPREC_INLINE Vec sqrt(Vec v) { return Vec{__builtin_sqrt(v[0]), __builtin_sqrt(v[1])}; }
BLOCKPREC_INLINE double sum(Vec v) { return v[0] + v[1]; }

#endif

constexpr Index prefetch_distance = 640;  // entries by which to run ahead of a stream

// Starts to bring p[ahead] into the second-level cache, which can await more lines than the first.
// It may lie beyond the array.
template <class T>
BLOCKPREC_INLINE void prefetch(const T* p, Index ahead = prefetch_distance) {
    const auto address = reinterpret_cast<std::uintptr_t>(p) + ahead * sizeof(T);
    __builtin_prefetch(reinterpret_cast<const void*>(address), 0, 2);
}

}  // namespace blockprec::BLOCKPREC_ISA
