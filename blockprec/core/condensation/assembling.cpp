#include "condensation/assembling.hpp"

namespace blockprec {

void bound_neighbours(const CondensedMatrix& A, Index first_row, Out<int64_t> bounds) {
    parallel_for(bounds.size, 100.0 * bounds.size, [=](Index lo, Index hi) {
        for (Index r = lo; r < hi; ++r) {
            Index count = 0;
            for (Index i : A.groups[first_row + r]) count += A.K.row(i).size();
            for (Index K : A.incidence.cells_of(first_row + r)) {
                count += A.incidence.groups_of(K).size;
            }
            bounds[r] = count;
        }
    });
}

void find_neighbours(const CondensedMatrix& A, Index first_row, Range columns,
                     const PatternRoom& out) {
    const double bytes = 8.0 * A.K.entries() + 200.0 * A.incidence.cell.size;
    build_pattern(out, bytes, [&](Index lo, Index hi, int32_t* next) {
        const Sparsity K = A.K;
        const Groups groups = A.groups;
        const Incidence incidence = A.incidence;
        const Range wanted = columns;
        std::vector<int32_t> marks(groups.count(), -1);
        int32_t* const last_row = marks.data();
        for (Index r = lo; r < hi; ++r) {
            const int32_t g = int32_t(first_row + r);
            const int32_t* const begin = next;
            for (Index cell : incidence.cells_of(g)) {
                for (Index h : incidence.groups_of(cell)) {  // a branch would be mispredicted
                    *next = int32_t(h - wanted.first);
                    next += (last_row[h] != g) & wanted.contains(h);
                    last_row[h] = g;
                }
            }
            for (Index i : groups[g]) {
                for (Index k : K.row(i)) {
                    const Index h = groups.of[K.indices[k]];
                    if (last_row[h] == g || !wanted.contains(h)) continue;
                    *next++ = int32_t(h - wanted.first);
                    last_row[h] = g;
                }
            }
            out.set_length(r, next - begin);
        }
    });
}

}  // namespace blockprec
