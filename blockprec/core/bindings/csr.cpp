// Passes over the entries of CSR matrices.
#include "sparse/csr.hpp"

#include "bindings/sparse.hpp"
#include "sparse/backward_error.hpp"
#include "sparse/splitting.hpp"

namespace blockprec {

inline bool is_consistent(const Submatrix& A) {
    return A.place.size == A.matrix.width && all_below(A.rows, A.matrix.rows());
}

inline bool is_consistent(const Entries& out) { return out.indices.size == out.data.size; }

inline bool is_consistent(const Monolithic& K) {
    const Index n = K.order.size;
    return K.indptr.size == n + 1 && divides(K.indptr, K.data.size) &&
           K.indices.size == K.data.size && K.places.rows == n && K.places.columns == 2 &&
           all_below(K.order, n);
}

}  // namespace blockprec

BLOCKPREC_TUPLE(Submatrix, &Submatrix::matrix, &Submatrix::rows, &Submatrix::place);
BLOCKPREC_TUPLE(Entries, &Entries::indices, &Entries::data);
BLOCKPREC_TUPLE(Monolithic, &Monolithic::indptr, &Monolithic::indices, &Monolithic::data,
                &Monolithic::order, &Monolithic::places);
BLOCKPREC_TUPLE(Floors, &Floors::natural, &Floors::of_rows, &Floors::absent);

namespace {

void bind_products(nb::module_& m) {
    kernel(
        m, "subtract_product",
        [](Sparse A, In<double> x, Out<double> y) {
            require(has_shape(A, y.size, x.size), wrong_sizes);
            subtract_product(A, x, y);
        },
        "A"_a, "x"_a, "y"_a);
    kernel(
        m, "subtract_transposed",
        [](Sparse A, In<double> x, Out<double> y) {
            require(has_shape(A, x.size, y.size), wrong_sizes);
            subtract_transposed(A, x, y);
        },
        "A"_a, "x"_a, "y"_a);
}

void bind_measures(nb::module_& m) {
    kernel(
        m, "extract_diagonal",
        [](Sparse A, Index first, Out<double> out) {
            require(0 <= first && first + out.size <= A.rows(), wrong_sizes);
            extract_diagonal(A, first, out);
        },
        "A"_a, "first"_a, "out"_a);
    kernel(
        m, "row_norms",
        [](Sparse A, In<double> root, Out<double> out) {
            require(has_shape(A, out.size, root.size), wrong_sizes);
            row_norms(A, root, out);
        },
        "A"_a, "root"_a, "out"_a);
    kernel(
        m, "count_significant",
        [](Sparse A, In<double> left, In<double> right, double tolerance) {
            require(has_shape(A, left.size, right.size), wrong_sizes);
            return count_significant(A, left, right, tolerance);
        },
        "A"_a, "left"_a, "right"_a, "tolerance"_a);
    kernel(
        m, "drop_small",
        [](Sparse A, In<double> root, double tolerance, Out<double> values) {
            require(has_shape(A, root.size, root.size) && values.size == A.data.size, wrong_sizes);
            return drop_small(A, root, tolerance, values);
        },
        "A"_a, "root"_a, "tolerance"_a, "values"_a);
    kernel(
        m, "largest_entry",
        [](Sparse A, In<double> left, In<double> right, double enough) {
            require(has_shape(A, left.size, right.size), wrong_sizes);
            return largest_entry(A, left, right, enough);
        },
        "A"_a, "left"_a, "right"_a, "enough"_a);
    kernel(
        m, "largest_difference",
        [](Sparse A, Sparse B, In<double> left, In<double> right, double enough) {
            require(has_shape(A, left.size, right.size), wrong_sizes);
            require(has_shape(B, right.size, left.size), wrong_sizes);
            return largest_difference(A, B, left, right, enough);
        },
        "A"_a, "B"_a, "left"_a, "right"_a, "enough"_a);
}

void bind_submatrices(nb::module_& m) {
    kernel(
        m, "count_entries",
        [](Submatrix A, Out<int64_t> lengths) {
            require(lengths.size == A.rows.size, wrong_sizes);
            count_entries(A, lengths);
        },
        "A"_a, "lengths"_a);
    kernel(
        m, "append_entries",
        [](Submatrix A, Out<int64_t> ends, Entries out) {
            require(ends.size == A.rows.size && all_below(ends, out.data.size + 1), wrong_sizes);
            append_entries(A, ends, out);
        },
        "A"_a, "ends"_a, "out"_a);
    kernel(
        m, "permute_entries",
        [](Submatrix A, In<int64_t> indptr, Index longest, Entries out) {
            require(indptr.size == A.rows.size + 1 && divides(indptr, out.data.size), wrong_sizes);
            require(longest >= 0, wrong_sizes);
            BLOCKPREC_DISPATCH(permute_entries(A, indptr, longest, out));
        },
        "A"_a, "indptr"_a, "longest"_a, "out"_a);
}

bool has_fields(const Monolithic& K, Index fields) {
    for (Index j = 0; j < K.places.rows; ++j) {
        if (!Range{0, fields}.contains(K.places(j, 0))) return false;
    }
    return true;
}

void bind_splitting(nb::module_& m) {
    kernel(
        m, "survey_rows",
        [](Monolithic K, Table<int32_t> counts, Out<double> pivot, Out<double> beside) {
            const Index n = K.order.size;
            require(counts.columns == n && pivot.size == n && beside.size == n, wrong_sizes);
            require(has_fields(K, counts.rows), wrong_sizes);
            return survey_rows(K, counts, pivot, beside);
        },
        "K"_a, "counts"_a, "pivot"_a, "beside"_a);
    kernel(
        m, "distribute_entries",
        [](Monolithic K, In<bool> known, In<double> factors, In<int64_t> starts, Entries out) {
            const Index n = K.order.size;
            require(known.size == n && factors.size == n, wrong_sizes);
            require(divides(starts, out.data.size), wrong_sizes);
            require(n == 0 || has_fields(K, (starts.size - 1) / n), wrong_sizes);
            distribute_entries(K, known, factors, starts, out);
        },
        "K"_a, "known"_a, "factors"_a, "starts"_a, "out"_a);
}

void bind_backward_error(nb::module_& m) {
    kernel(
        m, "add_terms",
        [](Sparse A, double sign, bool on_diagonal, In<double> x, In<double> typical,
           Table<double> sums) {
            require(has_shape(A, sums.columns, x.size) && sums.rows == 3, wrong_sizes);
            require(typical.size == x.size, wrong_sizes);
            add_terms(A, sign, on_diagonal, x, typical, sums);
        },
        "A"_a, "sign"_a, "on_diagonal"_a, "x"_a, "typical"_a, "sums"_a);
    kernel(
        m, "add_transposed_terms",
        [](Sparse A, double sign, In<double> x, In<double> typical, Table<double> sums) {
            require(has_shape(A, x.size, sums.columns) && sums.rows == 3, wrong_sizes);
            require(typical.size == x.size, wrong_sizes);
            add_transposed_terms(A, sign, x, typical, sums);
        },
        "A"_a, "sign"_a, "x"_a, "typical"_a, "sums"_a);
    kernel(
        m, "subtract_precisely",
        [](Sparse A, bool transposed, In<double> x, Out<double> high, Out<double> low) {
            require(transposed ? has_shape(A, x.size, high.size) : has_shape(A, high.size, x.size),
                    wrong_sizes);
            require(low.size == high.size, wrong_sizes);
            subtract_precisely(A, transposed, x, high, low);
        },
        "A"_a, "transposed"_a, "x"_a, "high"_a, "low"_a);
    kernel(
        m, "equation_errors",
        [](In<double> diagonal, In<double> x, In<double> b, In<double> scale, Floors floors,
           Table<double> sums) {
            const Index n = x.size;
            require(diagonal.size == n && b.size == n && scale.size == n, wrong_sizes);
            require(sums.rows == 3 && sums.columns == n, wrong_sizes);
            equation_errors(diagonal, x, b, scale, floors, sums);
        },
        "diagonal"_a, "x"_a, "b"_a, "scale"_a, "floors"_a, "sums"_a);
}

Bindings products(bind_products), measures(bind_measures), submatrices(bind_submatrices),
    splitting(bind_splitting), backward_error(bind_backward_error);

}  // namespace
