// Applying and assembling a condensed matrix.
#include "bindings/condensation.hpp"
#include "bindings/panels.hpp"
#include "bindings/patterns.hpp"
#include "condensation/assembling.hpp"

namespace blockprec {

inline bool is_consistent(const Slices& slices) {
    return slices.owned.count() == slices.count() && slices.returned.count() == slices.count() &&
           slices.lent_ptr.size == slices.cuts.size && divides(slices.lent_ptr, slices.lent.size) &&
           slices.returned.unknowns() == slices.lent.size;
}

inline bool is_consistent(const Source& source) {
    const Index groups = source.matrix.groups.count();
    return source.place.size == groups && all_below(source.rows, groups);
}

}  // namespace blockprec

BLOCKPREC_TUPLE(Slices, &Slices::cuts, &Slices::owned, &Slices::target, &Slices::lent,
                &Slices::lent_ptr, &Slices::returned);
BLOCKPREC_TUPLE(Source, &Source::matrix, &Source::rows, &Source::place);

namespace {

void bind_cell_terms(nb::module_& m) {
    kernel(
        m, "assign_owners",
        [](Incidence incidence, In<int64_t> cuts, Out<int32_t> owner, Out<int32_t> target,
           Out<int32_t> lent, Out<int64_t> lent_ptr) {
            require(divides(cuts, incidence.cells()) && lent_ptr.size == cuts.size, wrong_sizes);
            require(target.size == incidence.trace.size && lent.size == target.size, wrong_sizes);
            require(all_below(incidence.trace, owner.size), wrong_sizes);
            assign_owners(incidence, cuts, owner, target, lent, lent_ptr);
        },
        "incidence"_a, "cuts"_a, "owner"_a, "target"_a, "lent"_a, "lent_ptr"_a);
    kernel(
        m, "apply_condensed",
        [](const CondensedMatrix& A, const Slices& slices, const std::vector<In<double>>& xs,
           const std::vector<Out<double>>& ys) {
            const Index n = A.K.width;
            require(slices.owned.unknowns() == n && divides(slices.cuts, A.incidence.cells()) &&
                        slices.target.size == A.incidence.trace.size && xs.size() == ys.size(),
                    wrong_sizes);
            for (In<double> x : xs) require(x.size == n, wrong_sizes);
            for (Out<double> y : ys) require(y.size == n + slices.lent.size, wrong_sizes);
            BLOCKPREC_DISPATCH(apply_condensed(A, slices, xs, ys));
        },
        "A"_a, "slices"_a, "xs"_a, "ys"_a);
    kernel(
        m, "cell_energies",
        [](Groups groups, Incidence incidence, CellFactors factors, In<double> x, In<double> y,
           Out<double> energies) {
            require(x.size == groups.unknowns() && y.size == x.size, wrong_sizes);
            require(covers(factors, incidence) && energies.size == incidence.cells(), wrong_sizes);
            cell_energies(incidence, factors, x, y, energies);
        },
        "groups"_a, "incidence"_a, "factors"_a, "x"_a, "y"_a, "energies"_a);
    kernel(
        m, "cell_diagonals",
        [](Incidence incidence, CellFactors factors, Out<double> out) {
            require(covers(factors, incidence) && out.size == incidence.trace.size, wrong_sizes);
            cell_diagonals(incidence, factors, out);
        },
        "incidence"_a, "factors"_a, "out"_a);
}

// Whether `out` has a panel for each row group of the source, and a column as wide as each other.
bool fits(const Source& source, const Panels& out) {
    const Index absent = out.column_groups();
    if (source.rows.size != out.row_groups() || !all_below(source.place, absent + 1)) return false;
    for (Index h = 0; h < source.place.size; ++h) {
        const Index J = source.place[h];
        if (J != absent && out.block_width(J) != source.matrix.groups.size(h)) return false;
    }
    return true;
}

void bind_assembling(nb::module_& m) {
    kernel(
        m, "bound_neighbours",
        [](const CondensedMatrix& A, Index first_row, Out<int64_t> bounds) {
            require(0 <= first_row && first_row + bounds.size <= A.groups.count(), wrong_sizes);
            bound_neighbours(A, first_row, bounds);
        },
        "A"_a, "first_row"_a, "bounds"_a);
    kernel(
        m, "find_neighbours",
        [](const CondensedMatrix& A, Index first_row, Index first_column, Index end_column,
           PatternRoom out) {
            require(0 <= first_row && first_row + out.rows() <= A.groups.count(), wrong_sizes);
            find_neighbours(A, first_row, {first_column, end_column}, out);
        },
        "A"_a, "first_row"_a, "first_column"_a, "end_column"_a, "out"_a);
    kernel(
        m, "assemble",
        [](const Source& source, const Panels& out) {
            require(fits(source, out), wrong_sizes);
            BLOCKPREC_DISPATCH(assemble(source, out));
        },
        "source"_a, "out"_a);
    kernel(
        m, "assemble_scaled",
        [](const Source& source, const std::vector<In<int64_t>>& stages, const Scaling& scaling,
           const Panels& L) {
            require(fits(source, L) && L.rptr.size == L.cptr.size, wrong_sizes);
            require(scaling.offset.size == L.rptr.size && scaling.norms.size == L.indices.size,
                    wrong_sizes);
            for (In<int64_t> cuts : stages) require(all_below(cuts, L.rptr.size), wrong_sizes);
            return BLOCKPREC_DISPATCH(assemble_scaled(source, stages, scaling, L));
        },
        "source"_a, "stages"_a, "scaling"_a, "L"_a);
}

Bindings cell_terms(bind_cell_terms), assembling(bind_assembling);

}  // namespace
