#include "bindings/panels.hpp"
#include "bindings/sparse.hpp"
#include "inner/aggregates.hpp"
#include "inner/alignment.hpp"
#include "inner/ilu.hpp"
#include "inner/patches.hpp"

namespace blockprec {

inline bool is_consistent(const PatchFactors& factors) {
    return divides(factors.ptr, factors.pivots.size) &&
           factors.start.size == factors.pivots.size + 1 && divides(factors.start, factors.L.size);
}

}  // namespace blockprec

BLOCKPREC_TUPLE(IncompleteFactors, &IncompleteFactors::D_inverse, &IncompleteFactors::L,
                &IncompleteFactors::U);
BLOCKPREC_TUPLE(PatchFactors, &PatchFactors::ptr, &PatchFactors::start, &PatchFactors::L,
                &PatchFactors::pivots);

namespace {

// Whether A has entries of type T, and these groups on both sides.
template <class T>
bool is_square(const Panels& A, In<int64_t> ptr) {
    return is_filled(A) && A.data.is<T>() && same_groups(A.rptr, ptr) && same_groups(A.cptr, ptr);
}

void define_ilu(nb::module_& m) {
    kernel(
        m, "incomplete_lu",
        [](const Panels& A, In<double> shift, In<int64_t> cuts, double tolerance,
           const IncompleteFactors& factors) {
            for (const Panels* part : {&A, &factors.D_inverse, &factors.L, &factors.U}) {
                require(is_square<float>(*part, A.rptr), wrong_sizes);
            }
            require(is_block_diagonal(factors.D_inverse, A.rptr) && shift.size == A.row_groups() &&
                        cuts.size > 0 && all_below(cuts, A.rptr.size),
                    wrong_sizes);
            BLOCKPREC_DISPATCH(incomplete_lu(A, shift, cuts, tolerance, factors));
        },
        "A"_a, "shift"_a, "cuts"_a, "tolerance"_a, "factors"_a);
    kernel(
        m, "balancing_blocks",
        [](const Panels& R, const Panels& S, In<bool> is_pressure, bool pressures,
           double tolerance) {
            require(is_square<double>(R, R.rptr) && is_block_diagonal(S, R.rptr) &&
                        S.data.is<float>() && is_pressure.size == R.row_groups(),
                    wrong_sizes);
            return BLOCKPREC_DISPATCH(balancing_blocks(R, S, is_pressure, pressures, tolerance));
        },
        "R"_a, "S"_a, "is_pressure"_a, "pressures"_a, "tolerance"_a);
    kernel(
        m, "balance",
        [](const Panels& R, const Panels& S, const Panels& K) {
            require(is_square<double>(R, R.rptr) && is_block_diagonal(S, R.rptr) &&
                        S.data.is<float>() && is_square<float>(K, R.rptr) &&
                        same_groups(K.offset, R.offset),
                    wrong_sizes);
            BLOCKPREC_DISPATCH(balance(R, S, K));
        },
        "R"_a, "S"_a, "K"_a, "K = S R S^T.");
}

void define_aggregates(nb::module_& m) {
    kernel(
        m, "chebyshev_step",
        [](const Panels& E, double slope, double middle, Table<const double> X, Table<double> Y) {
            require(is_square<float>(E, E.rptr) && X.rows == E.row_count() && Y.rows == X.rows &&
                        Y.columns == X.columns,
                    wrong_sizes);
            BLOCKPREC_DISPATCH(chebyshev_step(E, slope, middle, X, Y));
        },
        "E"_a, "slope"_a, "middle"_a, "X"_a, "Y"_a, "Y = (slope E + middle) X - Y.");
    kernel(
        m, "aggregate_grams",
        [](const Pattern& aggregates, In<int64_t> ptr, Table<const double> X, Table<double> gram) {
            require(ptr.size == aggregates.indptr.size && divides(ptr, X.rows) &&
                        gram.rows == aggregates.width && gram.columns == X.columns * X.columns,
                    wrong_sizes);
            BLOCKPREC_DISPATCH(aggregate_grams(aggregates, ptr, X, gram));
        },
        "aggregates"_a, "ptr"_a, "X"_a, "gram"_a);
    kernel(
        m, "combine_on_aggregates",
        [](Table<const double> X, Table<const double> V, const Panels& T) {
            require(is_filled(T) && X.rows == T.row_count() && V.rows == T.column_groups() &&
                        V.columns == X.columns * X.columns,
                    wrong_sizes);
            BLOCKPREC_DISPATCH(combine_on_aggregates(X, V, T));
        },
        "X"_a, "V"_a, "T"_a);
    kernel(
        m, "orthonormalise_on_aggregates",
        [](const Pattern& members, Table<const double> N, double tolerance, const Panels& T,
           Table<double> R) {
            require(is_filled(T) && members.width == T.row_groups() && N.rows == T.row_count() &&
                        R.rows == members.rows() * N.columns && R.columns == N.columns,
                    wrong_sizes);
            BLOCKPREC_DISPATCH(orthonormalise_on_aggregates(members, N, tolerance, T, R));
        },
        "members"_a, "N"_a, "tolerance"_a, "T"_a, "R"_a, "Factor N = T R on each aggregate.");
}

void define_alignment(nb::module_& m) {
    kernel(
        m, "dominant_combinations",
        [](const Groups& nodes, Table<const double> X, In<double> diagonal, Table<double> mix,
           Out<double> v) {
            require(X.columns == nodes.unknowns() && diagonal.size == X.columns &&
                        v.size == X.columns && mix.rows == nodes.count() && mix.columns == X.rows,
                    wrong_sizes);
            dominant_combinations(nodes, X, diagonal, mix, v);
        },
        "nodes"_a, "X"_a, "diagonal"_a, "mix"_a, "v"_a);
    kernel(
        m, "orient_nodes",
        [](Columns a, Columns b, In<double> cosine, Columns order, Out<double> sign,
           Out<bool> used) {
            require(b.size == a.size && cosine.size == a.size && used.size == a.size &&
                        all_below(order, a.size) && all_below(a, sign.size) &&
                        all_below(b, sign.size),
                    wrong_sizes);
            orient_nodes({a, b, cosine}, order, sign, used);
        },
        "a"_a, "b"_a, "cosine"_a, "order"_a, "sign"_a, "used"_a);
}

void define_patches(nb::module_& m) {
    kernel(
        m, "patch_envelopes",
        [](const Sparsity& K, In<int64_t> ptr, Columns unknowns, Out<int64_t> lengths) {
            require(K.rows() == K.width && divides(ptr, unknowns.size) &&
                        lengths.size == unknowns.size && all_below(unknowns, K.width),
                    wrong_sizes);
            BLOCKPREC_DISPATCH(patch_envelopes(K, ptr, unknowns, lengths));
        },
        "K"_a, "ptr"_a, "unknowns"_a, "lengths"_a);
    kernel(
        m, "factorise_patches",
        [](const Sparse& K, In<double> scale, Columns unknowns, double tolerance,
           const PatchFactors& factors) {
            require(has_shape(K, scale.size, scale.size) && unknowns.size == factors.pivots.size &&
                        all_below(unknowns, K.width),
                    wrong_sizes);
            BLOCKPREC_DISPATCH(factorise_patches(K, scale, unknowns, tolerance, factors));
        },
        "K"_a, "scale"_a, "unknowns"_a, "tolerance"_a, "factors"_a);
    kernel(
        m, "solve_patches",
        [](const PatchFactors& factors, Columns source, In<double> scale, In<double> x,
           Out<double> y) {
            require(y.size == factors.pivots.size && source.size == y.size &&
                        scale.size == y.size && all_below(source, x.size),
                    wrong_sizes);
            BLOCKPREC_DISPATCH(solve_patches(factors, source, scale, x, y));
        },
        "factors"_a, "source"_a, "scale"_a, "x"_a, "y"_a);
}

}  // namespace

static Bindings bindings([](nb::module_& m) {
    define_ilu(m);
    define_aggregates(m);
    define_alignment(m);
    define_patches(m);
});
