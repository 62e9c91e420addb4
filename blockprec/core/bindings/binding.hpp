// How arguments and results pass between Python and the kernels.
//
//   In<T>, Table<const T>   an array of one or two dimensions; it is copied if it is not
//                           contiguous, or has another type that converts without loss
//   Out<T>, Table<T>        the same, but writable and never copied
//   Indices, Columns        int32 or int64
//   Values                  float64, float32 or int16; writable and never copied
//   Sparse, Sparsity        a SciPy CSR matrix, with bindings/sparse.hpp
//   a struct                a tuple, if BLOCKPREC_TUPLE lists its members
//   std::vector<T>          a list as an argument; as a result, an array that takes over its memory
//
// Anything else raises TypeError. A binding then checks lengths with `require`.
#pragma once

// clang-format off
#include <cstdio>  // nanobind's headers need it first, with libc++ and Python's stable ABI
#include <nanobind/nanobind.h>
// clang-format on

#include <utility>
#include <vector>

#include "base/arrays.hpp"
#include "base/dispatch.hpp"
#include "base/threads.hpp"

namespace nb = nanobind;
using namespace nb::literals;

namespace blockprec {

// Adds a function to the module. It runs without the GIL, so it may not touch Python objects.
template <class Function, class... Extra>
void kernel(nb::module_& module, const char* name, Function function, const Extra&... extra) {
    module.def(name, function, extra..., nb::call_guard<nb::gil_scoped_release>());
}

// Each binding file defines one of these, and the module calls them all.
struct Bindings {
    explicit Bindings(void (*define)(nb::module_&));
};

struct Dtype {
    char kind;  // as in NumPy: b, i, u or f
    int bytes;

    bool operator==(Dtype other) const { return kind == other.kind && bytes == other.bytes; }
};

template <class T>
constexpr Dtype dtype_of{std::is_same_v<T, bool>       ? 'b'
                         : std::is_floating_point_v<T> ? 'f'
                         : std::is_signed_v<T>         ? 'i'
                                                       : 'u',
                         sizeof(T)};

struct Buffer {
    void* data;
    Index shape[2];
    Dtype dtype;
};

// Whether the object is an aligned, contiguous array. If so, describes it in `buffer`.
bool view(nb::handle object, int dimensions, bool writable, Buffer& buffer) noexcept;

// The same for a copy of the given type, which lives until the call returns.
bool view_copy(nb::handle object, int dimensions, Dtype dtype, nb::detail::cleanup_list* cleanup,
               Buffer& buffer) noexcept;

// An array of the given memory, which `owner` frees.
nb::handle adopt(void* data, Index size, Dtype dtype, nb::handle owner) noexcept;

template <class T>
bool view_as(nb::handle object, int dimensions, nb::detail::cleanup_list* cleanup, Buffer& buffer) {
    constexpr Dtype dtype = dtype_of<std::remove_const_t<T>>;
    if (view(object, dimensions, !std::is_const_v<T>, buffer) && buffer.dtype == dtype) return true;
    return std::is_const_v<T> && view_copy(object, dimensions, dtype, cleanup, buffer);
}

inline bool view_integers(nb::handle object, nb::detail::cleanup_list* cleanup, Buffer& buffer) {
    if (view(object, 1, false, buffer) && buffer.dtype.kind == 'i' && buffer.dtype.bytes >= 4) {
        return true;
    }
    return view_copy(object, 1, dtype_of<int64_t>, cleanup, buffer);
}

// Whether the arrays of a struct agree with each other. Overload it to have every call checked.
template <class Struct>
bool is_consistent(const Struct&) {
    return true;
}

}  // namespace blockprec

namespace nanobind::detail {

// The part that all our casters share. `Self::read` fills in `value`.
template <class Self, class T>
struct argument_caster {
    NB_TYPE_CASTER(T, const_name("numpy.ndarray"))

    bool from_python(handle object, uint32_t, cleanup_list* cleanup) noexcept {
        return Self::read(object, cleanup, value);
    }
};

template <class T>
struct type_caster<blockprec::Span<T>>
    : argument_caster<type_caster<blockprec::Span<T>>, blockprec::Span<T>> {
    static bool read(handle object, cleanup_list* cleanup, blockprec::Span<T>& span) {
        blockprec::Buffer buffer;
        if (!blockprec::view_as<T>(object, 1, cleanup, buffer)) return false;
        span = {static_cast<T*>(buffer.data), buffer.shape[0]};
        return true;
    }
};

template <class T>
struct type_caster<blockprec::Table<T>>
    : argument_caster<type_caster<blockprec::Table<T>>, blockprec::Table<T>> {
    static bool read(handle object, cleanup_list* cleanup, blockprec::Table<T>& table) {
        blockprec::Buffer buffer;
        if (!blockprec::view_as<T>(object, 2, cleanup, buffer)) return false;
        table = {static_cast<T*>(buffer.data), buffer.shape[0], buffer.shape[1]};
        return true;
    }
};

template <>
struct type_caster<blockprec::Indices>
    : argument_caster<type_caster<blockprec::Indices>, blockprec::Indices> {
    static bool read(handle object, cleanup_list* cleanup, blockprec::Indices& indices) {
        blockprec::Buffer buffer;
        if (!blockprec::view_integers(object, cleanup, buffer)) return false;
        indices = {buffer.data, buffer.shape[0], buffer.dtype.bytes == 8};
        return true;
    }
};

template <>
struct type_caster<blockprec::Columns>
    : argument_caster<type_caster<blockprec::Columns>, blockprec::Columns> {
    static bool read(handle object, cleanup_list* cleanup, blockprec::Columns& columns) {
        blockprec::Buffer buffer;
        if (!blockprec::view_integers(object, cleanup, buffer)) return false;
        const int stride = buffer.dtype.bytes / 4;
        const int low_half = __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ ? stride - 1 : 0;
        columns = {static_cast<const int32_t*>(buffer.data) + low_half, buffer.shape[0], stride};
        return true;
    }
};

template <>
struct type_caster<blockprec::Values>
    : argument_caster<type_caster<blockprec::Values>, blockprec::Values> {
    static bool read(handle object, cleanup_list*, blockprec::Values& values) {
        using namespace blockprec;
        Buffer buffer;
        if (!view(object, 1, true, buffer)) return false;
        values = {buffer.data, buffer.shape[0], Values::float64};
        if (buffer.dtype == dtype_of<float>) values.type = Values::float32;
        if (buffer.dtype == dtype_of<int16_t>) values.type = Values::int16;
        return values.type != Values::float64 || buffer.dtype == dtype_of<double>;
    }
};

template <class T>
bool read_item(handle object, cleanup_list* cleanup, T& item) {
    make_caster<T> caster;
    if (!caster.from_python(object, uint8_t(cast_flags::convert), cleanup)) return false;
    item = std::move(caster.value);
    return true;
}

template <class T>
struct type_caster<std::vector<T>> {
    NB_TYPE_CASTER(std::vector<T>, io_name("collections.abc.Sequence", "numpy.ndarray"))

    bool from_python(handle object, uint32_t, cleanup_list* cleanup) noexcept {
        if (!cleanup || !(PyList_Check(object.ptr()) || PyTuple_Check(object.ptr()))) return false;
        PyObject* items = PySequence_Tuple(object.ptr());  // a list could change during the call
        if (!items) return PyErr_Clear(), false;
        cleanup->append(items);
        value.resize(PyTuple_Size(items));
        for (size_t i = 0; i < value.size(); ++i) {
            if (!read_item(PyTuple_GetItem(items, i), cleanup, value[i])) return false;
        }
        return true;
    }

    static handle from_cpp(std::vector<T> vector, rv_policy, cleanup_list*) noexcept {
        auto* kept = new std::vector<T>(std::move(vector));
        capsule owner(kept, [](void* p) noexcept { delete static_cast<std::vector<T>*>(p); });
        return blockprec::adopt(kept->data(), kept->size(), blockprec::dtype_of<T>, owner);
    }
};

template <class Struct, auto... members>
struct tuple_caster {
    NB_TYPE_CASTER(Struct, const_name("tuple"))

    bool from_python(handle object, uint32_t, cleanup_list* cleanup) noexcept {
        using blockprec::is_consistent;
        PyObject* items = object.ptr();
        if (!PyTuple_Check(items) || PyTuple_Size(items) != sizeof...(members)) return false;
        Py_ssize_t i = 0;
        return (read_item(PyTuple_GetItem(items, i++), cleanup, value.*members) && ...) &&
               is_consistent(value);
    }
};

}  // namespace nanobind::detail

using namespace blockprec;  // only binding files include this one

// Lets a tuple, named or not, stand for a struct. Use it outside any namespace, and list the
// members in the tuple's order.
#define BLOCKPREC_TUPLE(Struct, ...) \
    template <>                      \
    struct nanobind::detail::type_caster<Struct> : tuple_caster<Struct, __VA_ARGS__> {}
