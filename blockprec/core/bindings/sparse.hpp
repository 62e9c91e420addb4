// SciPy's CSR matrices, and the tuples of `kernels/patterns.py` and `kernels/groups.py`.
#pragma once

#include "bindings/binding.hpp"
#include "sparse/structures.hpp"

namespace blockprec {

constexpr char wrong_sizes[] = "the sizes of the arrays do not agree";

// Whether `ptr` divides at most so many items into segments, to judge by its ends.
template <class Pointers>
bool divides(const Pointers& ptr, Index items) {
    return ptr.size > 0 && ptr[0] >= 0 && ptr[ptr.size - 1] <= items;
}

// Whether all the numbers are in 0..end.
template <class Numbers>
bool all_below(const Numbers& numbers, Index end) {
    for (Index i = 0; i < numbers.size; ++i) {
        if (numbers[i] < 0 || numbers[i] >= end) return false;
    }
    return true;
}

inline bool has_shape(const Sparsity& A, Index rows, Index columns) {
    return A.rows() == rows && A.width == columns;
}

inline bool is_consistent(const Pattern& A) {
    return divides(A.indptr, A.indices.size) && A.width >= 0;
}

inline bool is_consistent(const Groups& groups) {
    return divides(groups.ptr, groups.members.size) && groups.of.size == groups.members.size &&
           groups.local.size == groups.members.size;
}

}  // namespace blockprec

namespace nanobind::detail {

// The attribute lives until the call returns.
template <class T>
bool read_attribute(handle object, const char* name, cleanup_list* cleanup, T& item) {
    if (!cleanup) return false;
    PyObject* attribute = PyObject_GetAttrString(object.ptr(), name);
    if (!attribute && PyErr_ExceptionMatches(PyExc_KeyboardInterrupt)) {
        // Ctrl-C arrived inside a property. It must not pass for a wrong type, so it is put off.
        PyErr_Clear();
        attribute = PyObject_GetAttrString(object.ptr(), name);
        PyErr_SetInterrupt();
    }
    if (!attribute) return PyErr_Clear(), false;
    cleanup->append(attribute);
    return read_item(attribute, cleanup, item);
}

inline bool read_sparsity(handle object, cleanup_list* cleanup, Sparsity& A) {
    std::vector<Index> shape;
    if (!read_attribute(object, "shape", cleanup, shape) || shape.size() != 2) return false;
    A.width = shape[1];
    return read_attribute(object, "indptr", cleanup, A.indptr) &&
           read_attribute(object, "indices", cleanup, A.indices) && A.rows() == shape[0] &&
           divides(A.indptr, A.indices.size);
}

template <>
struct type_caster<Sparsity> {
    NB_TYPE_CASTER(Sparsity, const_name("scipy.sparse.csr_array"))

    bool from_python(handle object, uint32_t, cleanup_list* cleanup) noexcept {
        return read_sparsity(object, cleanup, value);
    }
};

template <>
struct type_caster<Sparse> {
    NB_TYPE_CASTER(Sparse, const_name("scipy.sparse.csr_array"))

    bool from_python(handle object, uint32_t, cleanup_list* cleanup) noexcept {
        return read_sparsity(object, cleanup, value) &&
               read_attribute(object, "data", cleanup, value.data) &&
               value.entries() <= value.data.size;
    }
};

}  // namespace nanobind::detail

BLOCKPREC_TUPLE(Pattern, &Pattern::indptr, &Pattern::indices, &Pattern::width);
BLOCKPREC_TUPLE(Groups, &Groups::ptr, &Groups::members, &Groups::of, &Groups::local);
