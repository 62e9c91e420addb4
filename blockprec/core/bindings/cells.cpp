// Finding the cells of a system, and eliminating their unknowns.
#include "bindings/condensation.hpp"
#include "condensation/cell_constants.hpp"
#include "condensation/elimination.hpp"
#include "condensation/locality.hpp"
#include "condensation/pivoted.hpp"

namespace blockprec {

// Whether the rows list cells, and fill the widest vectors.
inline bool are_batches(Table<const int64_t> batches, Index cells) {
    const In<int64_t> all{batches.data, batches.rows * batches.columns};
    return batches.columns == 8 && all_below(all, cells);
}

inline bool is_consistent(const CellBlocks& blocks) {
    const Index n = blocks.u.unknowns(), m = blocks.p.unknowns();
    return has_shape(blocks.A, n, n) && has_shape(blocks.B, m, n) &&
           blocks.p.count() == blocks.u.count() && are_batches(blocks.batches, blocks.u.count());
}

inline bool is_consistent(const PivotedBlocks& blocks) {
    const Index n = blocks.cells.unknowns();
    return has_shape(blocks.E, n, n) && blocks.G.width == n && blocks.scale.size == n &&
           (blocks.symmetric || has_shape(blocks.H, n, blocks.G.rows()));
}

}  // namespace blockprec

BLOCKPREC_TUPLE(CellBlocks, &CellBlocks::A, &CellBlocks::B, &CellBlocks::u, &CellBlocks::p,
                &CellBlocks::batches, &CellBlocks::pivot_tolerance, &CellBlocks::rank_tolerance);
BLOCKPREC_TUPLE(PivotedBlocks, &PivotedBlocks::E, &PivotedBlocks::G, &PivotedBlocks::H,
                &PivotedBlocks::symmetric, &PivotedBlocks::scale, &PivotedBlocks::tolerance,
                &PivotedBlocks::cells);
BLOCKPREC_TUPLE(PivotedResults, &PivotedResults::offset, &PivotedResults::inverses,
                &PivotedResults::factors, &PivotedResults::diagonals, &PivotedResults::singular);
BLOCKPREC_TUPLE(CellConstants, &CellConstants::sizes, &CellConstants::values,
                &CellConstants::defect);
BLOCKPREC_TUPLE(JoinedConstants, &JoinedConstants::vector, &JoinedConstants::size,
                &JoinedConstants::piece, &JoinedConstants::cell_piece);

namespace {

void bind_locality(nb::module_& m) {
    kernel(
        m, "find_cliques",
        [](Sparsity A, In<int64_t> rows, double missing, Out<bool> found) {
            require(A.rows() == A.width && found.size == rows.size, wrong_sizes);
            require(all_below(rows, A.rows()), wrong_sizes);
            find_cliques(A, rows, missing, found);
        },
        "A"_a, "rows"_a, "missing"_a, "found"_a);
    kernel(
        m, "find_pivots",
        [](Sparse A, Groups cells, double tolerance, Out<bool> found) {
            const Index n = cells.unknowns();
            require(has_shape(A, n, n) && found.size == n, wrong_sizes);
            find_pivots(A, cells, tolerance, found);
        },
        "A"_a, "cells"_a, "tolerance"_a, "found"_a);
}

void bind_incidence(nb::module_& m) {
    kernel(
        m, "first_coupling",
        [](Sparsity A, In<int32_t> row_cell, In<int32_t> column_cell) {
            require(has_shape(A, row_cell.size, column_cell.size), wrong_sizes);
            return first_coupling(A, row_cell, column_cell);
        },
        "A"_a, "row_cell"_a, "column_cell"_a);
    kernel(
        m, "identify_rows",
        [](Sparsity G, Groups cells, In<int64_t> cell_keys, Out<int64_t> keys,
           Out<int64_t> counts) {
            require(has_shape(G, keys.size, cells.unknowns()), wrong_sizes);
            require(cell_keys.size == cells.count() && counts.size == keys.size, wrong_sizes);
            identify_rows(G, cells.of, cell_keys, keys, counts);
        },
        "G"_a, "cells"_a, "cell_keys"_a, "keys"_a, "counts"_a);
    kernel(
        m, "list_cells",
        [](Sparsity G, In<int64_t> rows, Groups cells, In<int64_t> ptr, Out<int32_t> out) {
            require(G.width == cells.unknowns() && all_below(rows, G.rows()), wrong_sizes);
            require(ptr.size == rows.size + 1 && divides(ptr, out.size), wrong_sizes);
            list_cells(G, rows, cells, ptr, out);
        },
        "G"_a, "rows"_a, "cells"_a, "ptr"_a, "out"_a);
    kernel(
        m, "touches_same_cells",
        [](Sparsity G, In<int32_t> group_of, In<int32_t> cell_of, Incidence incidence) {
            require(has_shape(G, group_of.size, cell_of.size), wrong_sizes);
            require(all_below(group_of, incidence.groups()), wrong_sizes);
            return touches_same_cells(G, group_of, cell_of, incidence);
        },
        "G"_a, "group_of"_a, "cell_of"_a, "incidence"_a);
}

void bind_elimination(nb::module_& m) {
    kernel(
        m, "eliminate_cells",
        [](const CellBlocks& blocks, const std::vector<Sparse>& couplings, Incidence incidence,
           CellFactors factors, Out<double> squares, Out<int64_t> status) {
            for (const Sparse& G : couplings) require(G.width == blocks.A.width, wrong_sizes);
            require(incidence.cells() == blocks.u.count() && covers(factors, incidence) &&
                        squares.size == incidence.trace.size && status.size == incidence.cells(),
                    wrong_sizes);
            BLOCKPREC_DISPATCH(
                eliminate_cells(blocks, couplings, incidence, factors, squares, status));
        },
        "blocks"_a, "couplings"_a, "incidence"_a, "factors"_a, "squares"_a, "status"_a);
    kernel(
        m, "solve_cells",
        [](const CellBlocks& blocks, In<double> f, In<double> g, Out<double> u, Out<double> p) {
            require(has_shape(blocks.B, g.size, f.size), wrong_sizes);
            require(u.size == f.size && p.size == g.size, wrong_sizes);
            BLOCKPREC_DISPATCH(solve_cells(blocks, f, g, u, p));
        },
        "blocks"_a, "f"_a, "g"_a, "u"_a, "p"_a);
    kernel(
        m, "eliminate_pivoted",
        [](const PivotedBlocks& blocks, Incidence incidence, const PivotedResults& results) {
            const Index cells = blocks.cells.count();
            require(incidence.cells() == cells && covers(results.factors, incidence), wrong_sizes);
            require(all_below(incidence.trace, blocks.G.rows()), wrong_sizes);
            require(results.offset.size == cells + 1 && results.singular.size == cells &&
                        divides(results.offset, results.inverses.size) &&
                        results.diagonals.size == incidence.trace.size,
                    wrong_sizes);
            return BLOCKPREC_DISPATCH(eliminate_pivoted(blocks, incidence, results));
        },
        "blocks"_a, "incidence"_a, "results"_a);
}

bool covers(const CellConstants& constants, const Incidence& incidence) {
    if (constants.sizes.size != incidence.cells()) return false;
    for (Index K = 0; K < incidence.cells(); ++K) {
        if (!Range{0, incidence.traces_of(K).size + 1}.contains(constants.sizes[K])) return false;
    }
    return constants.values.size == incidence.trace.size &&
           constants.defect.size == incidence.cells();
}

void bind_constants(nb::module_& m) {
    kernel(
        m, "find_cell_constants",
        [](Incidence incidence, CellFactors factors, Table<const int64_t> batches, double shift,
           double limit, CellConstants constants) {
            require(covers(factors, incidence) && covers(constants, incidence), wrong_sizes);
            require(are_batches(batches, incidence.cells()), wrong_sizes);
            return BLOCKPREC_DISPATCH(
                find_cell_constants(incidence, factors, batches, shift, limit, constants));
        },
        "incidence"_a, "factors"_a, "batches"_a, "shift"_a, "limit"_a, "constants"_a);
    kernel(
        m, "join_cell_constants",
        [](Groups groups, Incidence incidence, Index first, In<double> root,
           CellConstants constants, JoinedConstants joined) {
            const Index n = groups.unknowns();
            require(incidence.groups() == groups.count() && root.size == n, wrong_sizes);
            require(joined.vector.size == n && joined.size.size == n && joined.piece.size == n &&
                        joined.cell_piece.size == incidence.cells() && covers(constants, incidence),
                    wrong_sizes);
            return join_cell_constants(groups, incidence, first, root, constants, joined);
        },
        "groups"_a, "incidence"_a, "first"_a, "root"_a, "constants"_a, "joined"_a);
}

Bindings locality(bind_locality), incidence(bind_incidence), elimination(bind_elimination),
    constants(bind_constants);

}  // namespace
