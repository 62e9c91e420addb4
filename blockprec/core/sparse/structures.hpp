// Sparse matrices, their patterns, and partitions of their unknowns.
#pragma once

#include "base/arrays.hpp"
#include "base/threads.hpp"

namespace blockprec {

// The numbers first..last, without the last, for a loop that reads its bounds only once.
struct Range {
    Index first, last;

    struct Iterator {
        Index value;

        BLOCKPREC_INLINE Index operator*() const { return value; }
        BLOCKPREC_INLINE void operator++() { ++value; }
        BLOCKPREC_INLINE bool operator!=(Iterator end) const { return value < end.value; }
    };

    BLOCKPREC_INLINE Iterator begin() const { return {first}; }
    BLOCKPREC_INLINE Iterator end() const { return {last}; }
    BLOCKPREC_INLINE Index size() const { return last - first; }
    BLOCKPREC_INLINE bool contains(Index i) const { return (first <= i) & (i < last); }
};

// The positions ptr[i]..ptr[i + 1], such as those of a row's entries.
template <class Pointers>
BLOCKPREC_INLINE Range segment(const Pointers& ptr, Index i) {
    return {ptr[i], ptr[i + 1]};
}

template <class T>
BLOCKPREC_INLINE Span<T> slice(Span<T> values, Range range) {
    assert(0 <= range.first && range.first <= range.last && range.last <= values.size);
    return {values.data + range.first, range.size()};
}

// For step i of a long loop on one thread, whose steps are short.
BLOCKPREC_INLINE void check_interrupt_at(Index i) {
    if (__builtin_expect(i % 4096 == 4095, false)) check_interrupt();
}

// Where the entries of a scipy.sparse.csr_array are. `blockprec.checks` has vetted the numbers.
struct Sparsity {
    Indices indptr;
    Columns indices;
    Index width;

    BLOCKPREC_INLINE Index rows() const { return indptr.size - 1; }
    BLOCKPREC_INLINE Index entries() const { return indptr[rows()]; }
    BLOCKPREC_INLINE Range row(Index i) const { return segment(indptr, i); }
};

// The same with its entries.
struct Sparse : Sparsity {
    In<double> data;

    BLOCKPREC_INLINE double row_times(Index i, const double* x) const {
        double total = 0;
        const Range range = row(i);
#pragma GCC unroll 4
        for (Index k = range.first; k < range.last; ++k) total += data[k] * x[indices[k]];
        return total;
    }
};

// `kernels.patterns.Pattern`: compressed rows, in 32 bits and unsorted.
struct Pattern {
    In<int32_t> indptr, indices;
    Index width;

    BLOCKPREC_INLINE Index rows() const { return indptr.size - 1; }
    BLOCKPREC_INLINE In<int32_t> row(Index i) const { return slice(indices, segment(indptr, i)); }
};

// `kernels.groups.Groups`. Unknown i is number local[i] of group of[i].
struct Groups {
    In<int64_t> ptr;
    In<int32_t> members, of, local;

    BLOCKPREC_INLINE Index count() const { return ptr.size - 1; }
    BLOCKPREC_INLINE Index unknowns() const { return of.size; }
    BLOCKPREC_INLINE Index size(Index g) const { return ptr[g + 1] - ptr[g]; }
    BLOCKPREC_INLINE In<int32_t> operator[](Index g) const {
        return slice(members, segment(ptr, g));
    }
};

}  // namespace blockprec
