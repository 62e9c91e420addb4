#include "sparse/submatrix.hpp"

namespace blockprec {

void count_entries(Submatrix A, Out<int64_t> lengths) {
    parallel_for(A.rows.size, 4.0 * A.matrix.entries(), [=](Index lo, Index hi) {
        for (Index i = lo; i < hi; ++i) {
            Index count = 0;
            for (Index k : A.matrix.row(A.rows[i])) count += A.place[A.matrix.indices[k]] >= 0;
            lengths[i] += count;
        }
    });
}

void append_entries(Submatrix A, Out<int64_t> ends, Entries out) {
    parallel_for(A.rows.size, 24.0 * A.matrix.entries(), [=](Index lo, Index hi) {
        for (Index i = lo; i < hi; ++i) {
            Index next = ends[i];
            for (Index k : A.matrix.row(A.rows[i])) {
                const int32_t j = A.place[A.matrix.indices[k]];
                if (j < 0) continue;
                require(next < out.data.size, "the entries do not fit");
                out.indices[next] = j;
                out.data[next++] = A.matrix.data[k];
            }
            ends[i] = next;
        }
    });
}

}  // namespace blockprec
