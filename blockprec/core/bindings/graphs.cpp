// Patterns, groups and colourings.
#include "bindings/patterns.hpp"
#include "sparse/colouring.hpp"
#include "sparse/groups.hpp"

namespace {

bool is_square(const Pattern& A) { return A.rows() == A.width; }

bool fit(const Pattern& A, const Pattern& B, const Pattern& C) {
    return A.width <= B.rows() && C.rows() == A.rows() && C.width <= B.width;
}

void bind_patterns(nb::module_& m) {
    kernel(
        m, "bound_product",
        [](Pattern A, Pattern B, Pattern C, Out<int64_t> bounds) {
            require(fit(A, B, C) && bounds.size == A.rows(), wrong_sizes);
            bound_product(A, B, C, bounds);
        },
        "A"_a, "B"_a, "C"_a, "bounds"_a);
    kernel(
        m, "multiply_patterns",
        [](Pattern A, Pattern B, Pattern C, PatternRoom out) {
            require(fit(A, B, C) && out.rows() == A.rows(), wrong_sizes);
            multiply_patterns(A, B, C, out);
        },
        "A"_a, "B"_a, "C"_a, "out"_a);
    kernel(
        m, "transpose_pattern",
        [](Pattern A, Out<int32_t> indptr, Out<int32_t> indices) {
            require(indptr.size == A.width + 1 && indices.size == A.indices.size, wrong_sizes);
            transpose_pattern(A, indptr, indices);
        },
        "A"_a, "indptr"_a, "indices"_a);
    kernel(
        m, "lower_pattern",
        [](Pattern A, In<int32_t> order, Out<int32_t> indptr, Out<int32_t> indices) {
            require(is_square(A) && order.size == A.rows(), wrong_sizes);
            require(indptr.size == A.indptr.size && indices.size > A.indices.size, wrong_sizes);
            lower_pattern(A, order, indptr, indices);
        },
        "A"_a, "order"_a, "indptr"_a, "indices"_a);
}

void bind_groups(nb::module_& m) {
    kernel(
        m, "sort_into_groups",
        [](In<int32_t> of, Out<int64_t> ptr, Out<int32_t> members, Out<int32_t> local) {
            require(ptr.size > 0 && members.size == of.size && local.size == of.size, wrong_sizes);
            sort_into_groups(of, ptr, members, local);
        },
        "of"_a, "ptr"_a, "members"_a, "local"_a);
    kernel(
        m, "number_keys",
        [](In<int64_t> keys, Out<int32_t> table, Out<int32_t> labels) {
            const bool power_of_two = table.size > 0 && (table.size & (table.size - 1)) == 0;
            require(power_of_two && labels.size == keys.size, wrong_sizes);
            number_keys(keys, table, labels);
        },
        "keys"_a, "table"_a, "labels"_a);
    kernel(
        m, "sum_keys",
        [](Indices indptr, Columns indices, Indices part, In<int64_t> own, Out<int64_t> keys) {
            const Index n = part.size;
            require(divides(indptr, indices.size) && indptr.size == n + 1, wrong_sizes);
            require(own.size == n && keys.size == n, wrong_sizes);
            sum_keys({indptr, indices, n}, part, own, keys);
        },
        "indptr"_a, "indices"_a, "part"_a, "own"_a, "keys"_a);
    kernel(
        m, "concatenate_ranges",
        [](Indices starts, Indices sizes, Out<int32_t> out) {
            require(starts.size == sizes.size, wrong_sizes);
            concatenate_ranges(starts, sizes, out);
        },
        "starts"_a, "sizes"_a, "out"_a);
    kernel(
        m, "join_trees",
        [](Out<int32_t> parent, Sparsity A, Index row, Index column) {
            require(0 <= row && row + A.rows() <= parent.size, wrong_sizes);
            require(0 <= column && column + A.width <= parent.size, wrong_sizes);
            join_trees(parent, A, row, column);
        },
        "parent"_a, "A"_a, "first_row"_a, "first_column"_a);
    kernel(m, "number_trees", number_trees, "parent"_a);
}

void bind_colouring(nb::module_& m) {
    kernel(
        m, "grow_chunks",
        [](Pattern graph, Index size, Out<int32_t> chunk) {
            require(is_square(graph) && size > 0 && chunk.size == graph.width, wrong_sizes);
            grow_chunks(graph, size, chunk);
        },
        "graph"_a, "size"_a, "chunk"_a);
    kernel(
        m, "colour_chunks",
        [](Pattern graph, Groups chunks, Index colours, Out<int32_t> colour) {
            require(is_square(graph) && chunks.unknowns() == graph.width, wrong_sizes);
            require(colours >= 0 && colour.size == chunks.count(), wrong_sizes);
            colour_chunks(graph, chunks, colours, colour);
        },
        "graph"_a, "chunks"_a, "colours"_a, "colour"_a);
    kernel(
        m, "aggregate",
        [](Pattern graph, Out<int32_t> label) {
            require(is_square(graph) && label.size == graph.width, wrong_sizes);
            aggregate(graph, label);
        },
        "graph"_a, "label"_a);
}

Bindings patterns(bind_patterns), groups(bind_groups), colouring(bind_colouring);

}  // namespace
