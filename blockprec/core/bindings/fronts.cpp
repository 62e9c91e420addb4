#include <nanobind/stl/tuple.h>

#include <limits>

#include "bindings/sparse.hpp"
#include "fronts/estimate.hpp"
#include "fronts/factors.hpp"
#include "fronts/grouping.hpp"
#include "fronts/ordering.hpp"

using namespace blockprec::fronts;

BLOCKPREC_TUPLE(Structure, &Structure::indptr, &Structure::indices, &Structure::row_of);
BLOCKPREC_TUPLE(Shares, &Shares::ptr, &Shares::unknowns, &Shares::start, &Shares::rank, &Shares::V,
                &Shares::W, &Shares::sign, &Shares::offset);
BLOCKPREC_TUPLE(Pivoting, &Pivoting::definite, &Pivoting::threshold, &Pivoting::spare_bytes);

namespace {

struct Order {
    const GroupGraph* groups;
    Steps steps;
};

void check_pointers(Indices ptr, Index entries) {
    require(ptr.size > 0 && ptr.size <= std::numeric_limits<int>::max(),
            "the size is out of range");
    require(ptr[0] >= 0 && ptr[ptr.size - 1] <= entries, "a pointer is out of range");
    for (Index i = 1; i < ptr.size; ++i) require(ptr[i - 1] <= ptr[i], "the pointers decrease");
}

void check_square(Indices indptr, Columns indices) {
    check_pointers(indptr, indices.size);
    const Index rows = indptr.size - 1;
    require(all_in_range(indices, indptr[rows], rows), "a column is out of range");
}

void check_pattern(const Structure& pattern) {
    check_square(pattern.indptr, pattern.indices);
    std::vector<bool> used(pattern.rows(), pattern.row_of.size == 0);
    require(all_in_range(pattern.row_of, pattern.row_of.size, pattern.rows()),
            "a group is out of range");
    for (Index i = 0; i < pattern.row_of.size; ++i) used[pattern.row_of[i]] = true;
    for (bool is_used : used) require(is_used, "a group is empty");
}

void check_cells(const Shares& cells) {
    check_pointers(cells.ptr, cells.unknowns.size);
    require(cells.ptr.size == cells.count() + 1 && cells.start.size >= cells.count() &&
                cells.V.size == cells.W.size,
            "the cells' arrays differ in length");
    for (Index cell = 0; cell < cells.count(); ++cell) {
        const double entries = double(cells.rank[cell]) * (cells.ptr[cell + 1] - cells.ptr[cell]);
        require(
            entries <= 0 || (cells.start[cell] >= 0 && cells.start[cell] + entries <= cells.W.size),
            "a cell's factor is out of range");
    }
}

auto as_tuple(const Cost& cost) { return std::tuple(cost.flops, cost.entries, cost.waiting); }

}  // namespace

static Bindings bindings([](nb::module_& m) {
    nb::class_<GroupGraph>(m, "GroupGraph")
        .def_prop_ro("vertices", [](const GroupGraph& groups) { return groups.graph.size(); })
        .def_prop_ro("edges",
                     [](const GroupGraph& groups) { return groups.graph.neighbours.items.size(); });
    nb::class_<Order>(m, "GroupOrder").def_prop_ro("flops", [](const Order& order) {
        return cost_of(order.steps).flops;
    });
    nb::class_<Tree>(m, "FrontTree")
        .def_prop_ro("size", &Tree::size)
        .def_prop_ro("fronts", &Tree::fronts)
        .def_prop_ro("cost", [](const Tree& tree) { return as_tuple(tree.cost); });
    nb::class_<Factorisation>(m, "FrontFactors")
        .def_prop_ro("status", [](const Factorisation& factors) { return int(factors.status); })
        .def_ro("nbytes", &Factorisation::bytes)
        .def_ro("delays", &Factorisation::delays);

    kernel(
        m, "group_graph",
        [](Structure pattern, int velocities) {
            check_pattern(pattern);
            return find_groups(pattern, velocities);
        },
        "pattern"_a, "velocities"_a,
        "The graph of a pattern, with a vertex for the rows that are alike.");
    kernel(
        m, "estimate_fronts",
        [](const GroupGraph& groups) { return as_tuple(estimated_cost(groups.graph)); },
        "groups"_a);
    kernel(
        m, "order_groups",
        [](const GroupGraph& groups, int depth) {
            require(0 <= depth && depth <= 24, "the depth is out of range");
            return Order{&groups, nested_dissection(groups.graph, depth)};
        },
        "groups"_a, "depth"_a, nb::keep_alive<0, 1>(),
        "Orders by so many levels of dissection, and then by minimum fill.");
    kernel(
        m, "front_tree", [](const Order& order) { return tree_of(*order.groups, order.steps); },
        "order"_a);
    kernel(
        m, "factorise_fronts",
        [](const Tree& tree, Sparse sparse, Shares cells, In<double> scale, In<double> shift,
           bool symmetric, Pivoting pivoting, bool single) {
            check_square(sparse.indptr, sparse.indices);
            check_cells(cells);
            require(has_shape(sparse, tree.size(), tree.size()) && scale.size == tree.size() &&
                        (shift.size == 0 || shift.size == tree.size()),
                    "the matrix and the tree differ in size");
            require(pivoting.threshold > 0 && pivoting.threshold < 1,
                    "the threshold is out of range");
            const Matrix matrix{sparse, cells, scale, shift, symmetric};
            Factorisation factors =
                BLOCKPREC_DISPATCH(factorise_fronts(tree, matrix, pivoting, single));
            factors.single = single;
            return factors;
        },
        "tree"_a, "sparse"_a, "cells"_a, "scale"_a, "shift"_a, "symmetric"_a, "pivoting"_a,
        "single"_a, nb::keep_alive<0, 1>());
    kernel(
        m, "negative_pivots",
        [](const Factorisation& factors) {
            require(factors.solve, "the factorisation has failed");
            return factors.single ? negative_pivots<float>(factors)
                                  : negative_pivots<double>(factors);
        },
        "factors"_a);
    kernel(
        m, "solve_fronts",
        [](const Factorisation& factors, Table<const double> b, Table<double> x, bool transposed) {
            require(factors.solve, "the factorisation has failed");
            require(b.columns == factors.tree->size() && x.columns == b.columns && x.rows == b.rows,
                    "the right-hand sides and the matrix differ in size");
            factors.solve(factors, b, x, transposed);
        },
        "factors"_a, "b"_a, "x"_a, "transposed"_a, "Solves for each row of b.");
});
