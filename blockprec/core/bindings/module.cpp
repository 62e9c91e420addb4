// The module blockprec._core, and its settings.
#include <nanobind/stl/pair.h>

#include "bindings/binding.hpp"

namespace {

std::vector<void (*)(nb::module_&)>& areas() {
    static std::vector<void (*)(nb::module_&)> all;
    return all;
}

void check_signals() {
    nb::gil_scoped_acquire gil;
    if (PyErr_CheckSignals() != 0) throw nb::python_error();
}

}  // namespace

Bindings::Bindings(void (*define)(nb::module_&)) { areas().push_back(define); }

NB_MODULE(_core, m) {
    m.doc() = "The compiled loops of blockprec. Their sources are in blockprec/core.";
    nb::set_leak_warnings(false);
    set_signal_check(check_signals);

    m.def("thread_limits",
          [] { return std::pair(thread_limits().threads, thread_limits().bytes_per_thread); });
    m.def(
        "set_thread_limits", [](int threads, double bytes) { set_thread_limits({threads, bytes}); },
        "threads"_a, "bytes_per_thread"_a);
    m.def("thread_count", thread_count, "nbytes"_a,
          "How many threads are worth waking for work that touches so many bytes.");
    m.def("best_isa", [] { return int(best_isa()); }, "0 for the baseline, 1 AVX2, 2 AVX-512.");
    m.def("active_isa", [] { return int(active_isa()); });
    m.def("set_isa", [](int isa) { set_isa(Isa(isa)); }, "isa"_a);

    for (auto define : areas()) define(m);
}
