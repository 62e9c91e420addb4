#include "krylov/vectors.hpp"

#include "bindings/panels.hpp"

static Bindings bindings([](nb::module_& m) {
    kernel(
        m, "multiply_entries",
        [](In<double> x, In<double> y, double factor, Out<double> out) {
            require(y.size == x.size && out.size == x.size, "the vectors differ in length");
            BLOCKPREC_DISPATCH(multiply_entries(x, y, factor, out));
        },
        "x"_a, "y"_a, "factor"_a, "out"_a, "out = factor x y, entry by entry.");
});
