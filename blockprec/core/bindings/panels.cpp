#include "bindings/panels.hpp"

#include "bindings/sparse.hpp"
#include "panels/algebra.hpp"
#include "panels/layout.hpp"
#include "panels/replay.hpp"

namespace {

struct VectorTerm {
    double factor;
    In<double> vector;
};

}  // namespace

BLOCKPREC_TUPLE(VectorTerm, &VectorTerm::factor, &VectorTerm::vector);
BLOCKPREC_TUPLE(Slot, &Slot::buffer, &Slot::offset, &Slot::size);
BLOCKPREC_TUPLE(SlotTerm, &SlotTerm::factor, &SlotTerm::vector);
BLOCKPREC_TUPLE(Piece, &Piece::lo, &Piece::hi);

namespace {

void require_product(const Panels& A, Index y_size, Index x_size) {
    require(is_indexed(A), "this matrix cannot multiply vectors");
    require(y_size >= A.row_count() && x_size >= A.column_count(),
            "a vector is too short for the matrix");
}

void multiply(const Panels& A, const std::vector<In<double>>& xs,
              const std::vector<Out<double>>& ys, double beta, double alpha) {
    require(xs.size() == ys.size(), wrong_sizes);
    std::vector<Product> products;
    for (size_t k = 0; k < xs.size(); ++k) {
        require_product(A, ys[k].size, xs[k].size);
        products.push_back({ys[k].data, alpha * A.unit, xs[k].data});
        products.back().add_term(beta, ys[k].data);
    }
    for (size_t first = 0; first < products.size(); first += bundle) {
        const int count = int(std::min<size_t>(bundle, products.size() - first));
        parallel_for(A.row_groups(), A.cost(), [&](Index lo, Index hi) {
            BLOCKPREC_DISPATCH(multiply_panels(A, lo, hi, &products[first], count));
        });
    }
}

void sweep(const Panels& A, Index groups, Out<double> y, double alpha, In<double> x,
           const std::vector<VectorTerm>& terms) {
    require_product(A, y.size, x.size);
    require(0 <= groups && groups <= A.row_groups() && terms.size() <= max_terms, wrong_sizes);
    Product product{y.data, alpha * A.unit, x.data};
    for (const VectorTerm& term : terms) {
        require(term.vector.size >= A.row_count(), wrong_sizes);
        product.add_term(term.factor, term.vector.data);
    }
    BLOCKPREC_DISPATCH(multiply_panels(A, 0, groups, &product, 1));
}

// Steps that have been checked, and the Python objects that own their matrices.
class Recording {
public:
    Recording(Index size, Index work_size) : sizes_{size, size, work_size} {}

    void add_step(nb::handle matrix, Slot y, double alpha, Slot x, std::vector<SlotTerm> terms,
                  std::vector<Piece> pieces) {
        Step step{{}, y, alpha, x, std::move(terms), std::move(pieces)};
        Index rows = y.size, units = y.size;
        if (!matrix.is_none()) {
            Panels A;  // read without converting, since a copy would not outlive this call
            if (!nb::try_cast(matrix, A, false)) throw nb::type_error("expected contiguous Panels");
            require_product(A, y.size, x.size);
            step.matrix = A;
            step.alpha *= A.unit;
            rows = A.row_count();
            units = A.row_groups();
            owners_.push_back(nb::borrow(matrix));
        }
        require(fits(x) && fits(y) && step.terms.size() <= max_terms, wrong_sizes);
        for (const SlotTerm& term : step.terms) {
            require(fits(term.vector) && term.vector.size >= rows, wrong_sizes);
        }
        for (Piece piece : step.pieces) {
            require(0 <= piece.lo && piece.lo <= piece.hi && piece.hi <= units, wrong_sizes);
        }
        steps_.push_back(std::move(step));
    }

    void run(const std::vector<In<double>>& inputs, const std::vector<Out<double>>& outputs,
             const std::vector<Out<double>>& work, int threads) const {
        const size_t count = inputs.size();
        require(0 < count && count <= bundle && outputs.size() == count && work.size() == count,
                wrong_sizes);
        Buffers runs[bundle];
        for (size_t r = 0; r < count; ++r) {
            require(
                inputs[r].size == sizes_[Slot::input] && outputs[r].size == sizes_[Slot::output],
                "a vector has the wrong size for the operator");
            require(work[r].size >= sizes_[Slot::work], wrong_sizes);
            runs[r] = {{const_cast<double*>(inputs[r].data), outputs[r].data, work[r].data}};
        }
        replay(steps_, {runs, Index(count)}, threads);
    }

private:
    bool fits(Slot slot) const {
        return 0 <= slot.buffer && slot.buffer < Slot::buffer_count && slot.offset >= 0 &&
               slot.size >= 0 && slot.offset + slot.size <= sizes_[slot.buffer];
    }

    Index sizes_[Slot::buffer_count];
    std::vector<Step> steps_;
    std::vector<nb::object> owners_;
};

void define_products(nb::module_& m) {
    m.attr("BUNDLE") = bundle;
    kernel(m, "multiply_panels", multiply, "A"_a, "xs"_a, "ys"_a, "beta"_a, "alpha"_a,
           "y = beta y + alpha A x, for each pair.");
    kernel(m, "sweep_panels", sweep, "A"_a, "groups"_a, "y"_a, "alpha"_a, "x"_a, "terms"_a);
    nb::class_<Recording>(m, "Recording")
        .def(nb::init<Index, Index>(), "size"_a, "work_size"_a)
        .def("add_step", &Recording::add_step, "matrix"_a.none(), "y"_a, "alpha"_a, "x"_a,
             "terms"_a, "pieces"_a)
        .def("run", &Recording::run, "inputs"_a, "outputs"_a, "work"_a, "threads"_a,
             nb::call_guard<nb::gil_scoped_release>());
}

void define_layout(nb::module_& m) {
    kernel(
        m, "panel_widths",
        [](const Pattern& blocks, In<int64_t> cptr, Out<int64_t> widths) {
            require(widths.size == blocks.rows() && blocks.width < cptr.size, wrong_sizes);
            return panel_widths(blocks, cptr, widths);
        },
        "blocks"_a, "cptr"_a, "widths"_a);
    kernel(
        m, "run_columns",
        [](const Pattern& blocks, In<int64_t> cptr, In<int64_t> start, Index run,
           Out<int32_t> columns) {
            require(start.size == blocks.indptr.size && divides(start, columns.size) &&
                        blocks.width < cptr.size && run > 0,
                    wrong_sizes);
            run_columns(blocks, cptr, start, run, columns);
        },
        "blocks"_a, "cptr"_a, "start"_a, "run"_a, "columns"_a);
    kernel(
        m, "transpose_panels",
        [](const Panels& A, const Panels& T) {
            require(is_filled(A) && is_filled(T) && A.data.type == T.data.type &&
                        same_groups(A.rptr, T.cptr) && same_groups(A.cptr, T.rptr),
                    wrong_sizes);
            transpose_panels(A, T);
        },
        "A"_a, "T"_a);
    kernel(
        m, "unpack_panels",
        [](const Panels& A, In<int64_t> indptr, Out<int32_t> indices, Out<double> data) {
            require(is_indexed(A) && indptr.size == A.row_count() + 1 &&
                        divides(indptr, std::min(indices.size, data.size)),
                    wrong_sizes);
            unpack_panels(A, indptr, indices, data);
        },
        "A"_a, "indptr"_a, "indices"_a, "data"_a);
}

void define_algebra(nb::module_& m) {
    kernel(
        m, "add_panels",
        [](const Panels& C, double alpha, const Panels& B) {
            require(is_filled(C) && is_filled(B) && same_groups(C.rptr, B.rptr) &&
                        B.column_groups() <= C.column_groups() &&
                        same_groups({C.cptr.data, B.cptr.size}, B.cptr),
                    wrong_sizes);
            BLOCKPREC_DISPATCH(add_panels(C, alpha, B));
        },
        "C"_a, "alpha"_a, "B"_a);
    kernel(
        m, "add_panel_product",
        [](const Panels& C, double alpha, const Panels& A, const Panels& B) {
            require(is_filled(C) && is_filled(A) && is_filled(B) && same_groups(C.rptr, A.rptr) &&
                        same_groups(A.cptr, B.rptr) && B.column_groups() <= C.column_groups() &&
                        same_groups({C.cptr.data, B.cptr.size}, B.cptr),
                    wrong_sizes);
            BLOCKPREC_DISPATCH(add_panel_product(C, alpha, A, B));
        },
        "C"_a, "alpha"_a, "A"_a, "B"_a);
    kernel(
        m, "round_entries",
        [](Values values, double scale, Out<int16_t> out) {
            require(values.size <= out.size, wrong_sizes);
            BLOCKPREC_DISPATCH(round_entries(values, scale, out));
        },
        "values"_a, "scale"_a, "out"_a);
    kernel(
        m, "scale_panels",
        [](const Panels& A, In<int64_t> cuts, const Scaling& scaling, const Panels& L) {
            require(is_filled(A) && A.data.is<double>() && is_filled(L) &&
                        same_groups(A.rptr, L.rptr) && all_below(cuts, L.rptr.size) &&
                        scaling.offset.size == L.rptr.size && scaling.norms.size >= L.indices.size,
                    wrong_sizes);
            return BLOCKPREC_DISPATCH(scale_panels(A, cuts, scaling, L));
        },
        "A"_a, "cuts"_a, "scaling"_a, "L"_a);
    kernel(
        m, "unscale",
        [](const Panels& S, In<int32_t> rows, Table<const double> X, Table<double> Y) {
            require(is_block_diagonal(S, S.rptr) && rows.size == S.row_count() &&
                        all_below(rows, X.rows) && Y.rows >= rows.size && Y.columns == X.columns,
                    wrong_sizes);
            BLOCKPREC_DISPATCH(unscale(S, rows, X, Y));
        },
        "S"_a, "rows"_a, "X"_a, "Y"_a, "Y = S^-T X[rows].");
}

}  // namespace

static Bindings bindings([](nb::module_& m) {
    define_products(m);
    define_layout(m);
    define_algebra(m);
});
