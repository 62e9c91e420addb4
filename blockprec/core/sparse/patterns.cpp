#include "sparse/patterns.hpp"

#include <algorithm>
#include <cstring>
#include <vector>

namespace blockprec {

void build_pattern(const PatternRoom& out, double bytes, Callback<Index, Index, int32_t*> fill) {
    std::vector<int32_t> end_of_part(out.rows());
    parallel_for(out.rows(), bytes, [&](Index lo, Index hi) {
        fill(lo, hi, out.indices.data + out.bounds[lo]);
        end_of_part[lo] = int32_t(hi);
    });
    const Out<int32_t> indptr = out.indptr;
    Index count = indptr[0] = 0;
    for (Index lo = 0; lo < out.rows(); lo = end_of_part[lo]) {
        const Index first = count;
        for (Index i : Range{lo, end_of_part[lo]}) indptr[i + 1] = int32_t(count += indptr[i + 1]);
        require(count <= INT32_MAX, "a pattern has too many entries for 32 bits");
        if (first == out.bounds[lo]) continue;
        std::memmove(out.indices.data + first, out.indices.data + out.bounds[lo],
                     (count - first) * sizeof(int32_t));
    }
}

void bound_product(Pattern A, Pattern B, Pattern C, Out<int64_t> bounds) {
    parallel_for(A.rows(), 8.0 * A.indices.size, [=](Index lo, Index hi) {
        for (Index i = lo; i < hi; ++i) {
            Index count = C.row(i).size;
            for (Index j : A.row(i)) count += B.row(j).size;
            bounds[i] = count;
        }
    });
}

void multiply_patterns(const Pattern& A, const Pattern& B, const Pattern& C,
                       const PatternRoom& out) {
    build_pattern(out, 8.0 * out.indices.size, [&](Index lo, Index hi, int32_t* next) {
        const Pattern right = B;
        std::vector<int32_t> marks(B.width, -1);
        int32_t* const last_row = marks.data();
        for (int32_t i = int32_t(lo); i < hi; ++i) {
            const int32_t* const begin = next;
            for (int32_t j : C.row(i)) last_row[*next++ = j] = i;
            for (Index k : A.row(i)) {
                for (int32_t j : right.row(k)) {  // a branch would be mispredicted
                    *next = j;
                    next += last_row[j] != i;
                    last_row[j] = i;
                }
            }
            out.set_length(i, next - begin);
        }
    });
}

void transpose_pattern(Pattern A, Out<int32_t> indptr, Out<int32_t> indices) {
    std::fill(indptr.begin(), indptr.end(), 0);
    const Out<int32_t> next{indptr.data + 1, A.width};  // ends as the end of each new row
    for (Index j : slice(A.indices, {A.indptr[0], A.indptr[A.rows()]})) {
        require(0 <= j && j < A.width, "a column lies outside the pattern");
        ++next[j];
    }
    int32_t total = 0;
    for (int32_t& entry : next) {
        const int32_t length = entry;
        entry = total;
        total += length;
    }
    for (Index i = 0; i < A.rows(); ++i) {
        check_interrupt_at(i);
        for (Index j : A.row(i)) indices[next[j]++] = int32_t(i);
    }
}

void lower_pattern(Pattern A, In<int32_t> order, Out<int32_t> indptr, Out<int32_t> indices) {
    std::vector<int32_t> positions(order.size, -1);
    int32_t* const position = positions.data();
    for (Index i = 0; i < order.size; ++i) {
        require(Range{0, order.size}.contains(order[i]) && position[order[i]] < 0,
                "the order is not a permutation");
        position[order[i]] = int32_t(i);
    }
    Index count = indptr[0] = 0;
    for (Index i = 0; i < order.size; ++i) {
        check_interrupt_at(i);
        for (Index j : A.row(order[i])) {
            const int32_t column = position[j];
            indices[count] = column;
            count += column < i;
        }
        indptr[i + 1] = int32_t(count);
    }
}

}  // namespace blockprec
