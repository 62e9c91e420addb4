// Views of arrays that Python owns. They copy nothing and free nothing.
#pragma once

#include <cassert>
#include <cstdint>
#include <stdexcept>
#include <type_traits>

#define BLOCKPREC_INLINE inline __attribute__((always_inline))

namespace blockprec {

using Index = std::int64_t;  // counts, positions and loop variables
using std::int16_t;
using std::int32_t;
using std::int64_t;

// Raises ValueError in Python.
BLOCKPREC_INLINE void require(bool condition, const char* message) {
    if (!condition) throw std::invalid_argument(message);
}

// A vector. Subscripts are checked in builds with sanitizers.
template <class T>
struct Span {
    T* data = nullptr;
    Index size = 0;

    BLOCKPREC_INLINE T& operator[](Index i) const {
        assert(0 <= i && i < size);
        return data[i];
    }
    BLOCKPREC_INLINE T* begin() const { return data; }
    BLOCKPREC_INLINE T* end() const { return data + size; }
    BLOCKPREC_INLINE operator Span<const T>() const { return {data, size}; }
};

template <class T>
using In = Span<const T>;
template <class T>
using Out = Span<T>;

// A matrix, stored row by row.
template <class T>
struct Table {
    T* data = nullptr;
    Index rows = 0, columns = 0;

    BLOCKPREC_INLINE T& operator()(Index i, Index j) const {
        assert(0 <= i && i < rows && 0 <= j && j < columns);
        return data[i * columns + j];
    }
    BLOCKPREC_INLINE Span<T> row(Index i) const { return {data + i * columns, columns}; }
};

// Integers of 32 or 64 bits, as SciPy may choose either. One compiled loop serves both.
struct Indices {
    const void* data = nullptr;
    Index size = 0;
    bool wide = false;

    BLOCKPREC_INLINE Index operator[](Index i) const {
        assert(0 <= i && i < size);
        return wide ? static_cast<const int64_t*>(data)[i] : static_cast<const int32_t*>(data)[i];
    }
};

// The same without a branch, for inner loops over numbers of unknowns. Those fit in 32 bits, so
// it reads only the low half of a wide one.
struct Columns {
    const int32_t* data = nullptr;
    Index size = 0;
    Index stride = 1;

    BLOCKPREC_INLINE int32_t operator[](Index i) const {
        assert(0 <= i && i < size);
        return data[i * stride];
    }
};

// The entries of a matrix, in whichever precision it is stored.
struct Values {
    enum Type { float64, float32, int16 };

    void* data = nullptr;
    Index size = 0;
    Type type = float64;

    template <class T>
    BLOCKPREC_INLINE bool is() const {
        return type == (sizeof(T) == 8 ? float64 : sizeof(T) == 4 ? float32 : int16);
    }
    template <class T>
    BLOCKPREC_INLINE Span<T> as() const {
        require(is<T>(), "the entries have another type than expected");
        return {static_cast<T*>(data), size};
    }
};

// Calls `body` with the entries as a Span of float or of double.
template <class Body>
BLOCKPREC_INLINE auto with_floats(const Values& values, Body body) {
    return values.is<float>() ? body(values.as<float>()) : body(values.as<double>());
}

// The same for entries that may also be int16_t.
template <class Body>
BLOCKPREC_INLINE auto with_entries(const Values& values, Body body) {
    return values.is<int16_t>() ? body(values.as<int16_t>()) : with_floats(values, body);
}

}  // namespace blockprec
