#include "fronts/sorting.hpp"

#include <algorithm>

#include "base/threads.hpp"

namespace blockprec::fronts {

Lists cells_by_front(const Tree& tree, const Shares& cells) {
    std::vector<int> front(cells.count());
    for (Index cell = 0; cell < cells.count(); ++cell) {
        int first = tree.size();
        for (Index k = cells.ptr[cell]; k < cells.ptr[cell + 1]; ++k) {
            const Index i = cells.unknowns[k] - cells.offset;
            if (0 <= i && i < tree.size()) first = std::min(first, tree.position[i]);
        }
        front[cell] = first < tree.size() && cells.rank[cell] > 0 ? tree.front_at[first] : -1;
    }
    return positions_by_key(front, tree.fronts());
}

LowerEntries::LowerEntries(const Tree& tree, const Matrix& matrix) : start_(tree.fronts() + 1, 0) {
    if (matrix.symmetric) return;
    const Sparse A = matrix.sparse;
    const int* position = tree.position.data();
    const int* front_at = tree.front_at.data();
    const int parts = thread_count(40.0 * A.indptr[A.rows()]);
    std::vector<std::vector<Index>> next(parts, std::vector<Index>(tree.fronts(), 0));
    const auto for_each_entry = [&](auto visit) {
        parallel_tasks(parts, parts, [&](Index part) {
            Index* counters = next[part].data();
            for (Index i = A.rows() * part / parts; i < A.rows() * (part + 1) / parts; ++i) {
                const int row = position[i];
                for (Index k = A.indptr[i], end = A.indptr[i + 1]; k < end; ++k) {
                    const int column = position[A.indices[k]];
                    visit(counters[front_at[column]], i, k, row, column);
                }
            }
        });
    };
    for_each_entry([](Index& count, Index, Index, int row, int column) { count += column < row; });
    for (int f = 0; f < tree.fronts(); ++f) {
        start_[f + 1] = start_[f];
        for (std::vector<Index>& counts : next) {
            const Index count = counts[f];
            counts[f] = start_[f + 1];
            start_[f + 1] += count;
        }
    }
    memory_ = std::make_unique<Pages>(start_.back() * sizeof(Entry));
    entries_ = reinterpret_cast<Entry*>(memory_->data());
    for_each_entry([&](Index& place, Index i, Index k, int row, int column) {
        if (column >= row) return;
        entries_[place++] = {row, column, A.data[k] * matrix.scale[i] * matrix.scale[A.indices[k]]};
    });
}

}  // namespace blockprec::fronts
