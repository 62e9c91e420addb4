#include "bindings/binding.hpp"

#include <nanobind/ndarray.h>

#include <cstring>

namespace blockprec {
namespace {

// NumPy's kind for a format of the `struct` module, or 0. Foreign byte orders have a prefix.
char kind_of(const char* format) {
    if (!format || !format[0] || format[1]) return 0;
    if (std::strchr("fd", format[0])) return 'f';
    if (std::strchr("bhilq", format[0])) return 'i';
    if (std::strchr("BHILQ", format[0])) return 'u';
    return format[0] == '?' ? 'b' : 0;
}

}  // namespace

bool view(nb::handle object, int dimensions, bool writable, Buffer& buffer) noexcept {
    Py_buffer raw;
    const int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (writable ? PyBUF_WRITABLE : 0);
    if (PyObject_GetBuffer(object.ptr(), &raw, flags) != 0) {
        PyErr_Clear();
        return false;
    }
    const Dtype dtype{kind_of(raw.format), int(raw.itemsize)};
    const bool suits = dtype.kind && raw.ndim == dimensions &&
                       (raw.len == 0 || reinterpret_cast<uintptr_t>(raw.buf) % dtype.bytes == 0);
    if (suits) buffer = {raw.buf, {raw.shape[0], raw.shape[dimensions - 1]}, dtype};
    PyBuffer_Release(&raw);  // the memory lives as long as the array, which the caller holds
    return suits;
}

bool view_copy(nb::handle object, int dimensions, Dtype dtype, nb::detail::cleanup_list* cleanup,
               Buffer& buffer) noexcept {
    if (!cleanup) return false;
    try {
        const char name[] = {dtype.kind, char('0' + dtype.bytes), 0};
        nb::object copy = object.attr("astype")(+name, "order"_a = "C", "casting"_a = "safe");
        if (!view(copy, dimensions, false, buffer)) return false;
        cleanup->append(copy.release().ptr());
        return true;
    } catch (const std::exception&) {
        return false;
    }
}

nb::handle adopt(void* data, Index size, Dtype dtype, nb::handle owner) noexcept {
    using Code = nb::dlpack::dtype_code;
    const Code code = dtype.kind == 'f' ? Code::Float : dtype.kind == 'i' ? Code::Int : Code::UInt;
    const nb::dlpack::dtype type{uint8_t(code), uint8_t(8 * dtype.bytes), 1};
    static double nothing;  // an empty vector has no address
    nb::ndarray<nb::numpy> array(size ? data : &nothing, {size_t(size)}, owner, {}, type);
    return array.cast(nb::rv_policy::reference).release();
}

}  // namespace blockprec
