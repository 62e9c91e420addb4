// A column of M rows, for a small M that the compiler knows, in vectors of four, two and one.
//
// Unlike a Strip it needs no masks. That matters where a result is read again at once, since a
// masked load waits until every store that it overlaps has reached the cache.
#pragma once

#include "simd/strip.hpp"

namespace blockprec::BLOCKPREC_ISA {

constexpr int tallest_small = 6;  // blocks up to this height get code of their own

template <int WIDTH>
struct Lanes;

template <>
struct Lanes<1> {
    double value = 0;

    template <class T>
    BLOCKPREC_INLINE void read(const T* p) {
        value = *p;
    }
    template <class T>
    BLOCKPREC_INLINE void write(T* p) const {
        *p = T(value);
    }
};

template <>
struct Lanes<2> {
    typedef double Type __attribute__((vector_size(16)));
    Type value = {};

    BLOCKPREC_INLINE void read(const double* p) { std::memcpy(&value, p, sizeof value); }
    BLOCKPREC_INLINE void read(const float* p) {
#ifdef __SSE2__  // GCC would convert them one by one
        value =
            _mm_cvtps_pd(_mm_castsi128_ps(_mm_loadl_epi64(reinterpret_cast<const __m128i*>(p))));
#else
        value = Type{p[0], p[1]};
#endif
    }
    BLOCKPREC_INLINE void write(double* p) const { std::memcpy(p, &value, sizeof value); }
    BLOCKPREC_INLINE void write(float* p) const {
        typedef float Narrow __attribute__((vector_size(8)));
        const Narrow narrow = __builtin_convertvector(value, Narrow);
        std::memcpy(p, &narrow, sizeof narrow);
    }
};

#ifdef __AVX2__
template <>
struct Lanes<4> {
    __m256d value = {};

    BLOCKPREC_INLINE void read(const double* p) { value = _mm256_loadu_pd(p); }
    BLOCKPREC_INLINE void read(const float* p) { value = _mm256_cvtps_pd(_mm_loadu_ps(p)); }
    BLOCKPREC_INLINE void write(double* p) const { _mm256_storeu_pd(p, value); }
    BLOCKPREC_INLINE void write(float* p) const { _mm_storeu_ps(p, _mm256_cvtpd_ps(value)); }
};
#endif

template <int M>
struct Column {
    static constexpr int width = M >= 4 && lanes >= 4 ? 4 : M >= 2 ? 2 : 1;
    Lanes<width> head;
    Column<M - width> tail;

    template <class T>
    static BLOCKPREC_INLINE Column from(const T* p) {
        Column column;
        column.head.read(p);
        column.tail = Column<M - width>::from(p + width);
        return column;
    }

    template <class T>
    BLOCKPREC_INLINE void write(T* p) const {
        head.write(p);
        tail.write(p + width);
    }

    BLOCKPREC_INLINE void add(double factor, const Column& other) {
        head.value += factor * other.head.value;
        tail.add(factor, other.tail);
    }

    BLOCKPREC_INLINE void scale(double factor) {
        head.value *= factor;
        tail.scale(factor);
    }
};

template <>
struct Column<0> {
    static BLOCKPREC_INLINE Column from(const void*) { return {}; }
    BLOCKPREC_INLINE void write(void*) const {}
    BLOCKPREC_INLINE void add(double, const Column&) {}
    BLOCKPREC_INLINE void scale(double) {}
};

}  // namespace blockprec::BLOCKPREC_ISA
