#include "krylov/vectors.hpp"

#include "bindings/binding.hpp"

namespace {

template <class... Vectors>
void require_length(Index size, const Vectors&... vectors) {
    require(((vectors.size == size) && ...), "the vectors differ in length");
}

}  // namespace

static Bindings bindings([](nb::module_& m) {
    kernel(
        m, "multiply_entries",
        [](In<double> x, In<double> y, double factor, Out<double> out) {
            require_length(x.size, y, out);
            BLOCKPREC_DISPATCH(multiply_entries(x, y, factor, out));
        },
        "x"_a, "y"_a, "factor"_a, "out"_a, "out = factor x y, entry by entry.");
    kernel(
        m, "inner_product",
        [](In<double> x, In<double> y) {
            require_length(x.size, y);
            return BLOCKPREC_DISPATCH(inner_product(x, y));
        },
        "x"_a, "y"_a);
    kernel(
        m, "scaled_squares",
        [](In<double> x, In<double> scale, int power) {
            require_length(x.size, scale);
            require(power == 1 || power == -1 || power == -2, "the power must be 1, -1 or -2");
            return BLOCKPREC_DISPATCH(scaled_squares(x, scale, power));
        },
        "x"_a, "scale"_a, "power"_a);
    kernel(
        m, "add_and_dot",
        [](Out<double> y, double factor, In<double> x, In<double> z) {
            require_length(y.size, x, z);
            return BLOCKPREC_DISPATCH(add_and_dot(y, factor, x, z));
        },
        "y"_a, "factor"_a, "x"_a, "z"_a);
    kernel(
        m, "project",
        [](Table<const double> V, Out<double> w, In<double> left, In<double> right,
           Out<double> out) {
            require_length(V.columns, w);
            require_length(V.rows, out);
            require_length(left.size ? w.size : 0, left, right);
            BLOCKPREC_DISPATCH(project(V, w, left, right, out));
        },
        "V"_a, "w"_a, "left"_a, "right"_a, "out"_a);
    kernel(
        m, "add_combination",
        [](Table<const double> V, In<double> c, Out<double> w) {
            require_length(V.columns, w);
            require_length(V.rows, c);
            return BLOCKPREC_DISPATCH(add_combination(V, c, w));
        },
        "V"_a, "c"_a, "w"_a);
    kernel(
        m, "advance_minres",
        [](In<double> z, In<double> w, Out<double> w_old, Out<double> x, double far_entry,
           double near_entry, double rho, double step, Out<double> v_new, Out<double> z_new,
           double scale, Out<double> r, double keep, double gain) {
            require_length(r.size, z, w, w_old, x, v_new, z_new);
            const MinresDirection direction{z, w, w_old, x, far_entry, near_entry, rho, step};
            return BLOCKPREC_DISPATCH(
                advance_minres(direction, v_new, z_new, scale, {r, keep, gain}));
        },
        "z"_a, "w"_a, "w_old"_a, "x"_a, "far"_a, "near"_a, "rho"_a, "step"_a, "v_new"_a, "z_new"_a,
        "scale"_a, "r"_a, "keep"_a, "gain"_a,
        "w_old = (z - far w_old - near w) / rho; x += step w_old; v_new and z_new *= scale;\n"
        "r = keep r + gain v_new. Returns the sum of the squares of r.");
    kernel(
        m, "advance_gmres",
        [](Out<double> w, double scale, In<double> unweight, Out<double> v, Out<double> r,
           double keep, double gain) {
            require_length(r.size, w, unweight, v);
            return BLOCKPREC_DISPATCH(advance_gmres(w, scale, unweight, v, {r, keep, gain}));
        },
        "w"_a, "scale"_a, "unweight"_a, "v"_a, "r"_a, "keep"_a, "gain"_a,
        "w *= scale; v = w unweight; r = keep r + gain v. Returns the sum of the squares of r.");
});
