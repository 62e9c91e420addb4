// Hands the parts of a matrix to the fronts that take them: each goes to that of its first
// position.
#pragma once

#include "fronts/factors.hpp"

namespace blockprec::fronts {

Lists cells_by_front(const Tree& tree, const Shares& cells);

// The entries below the diagonal in the tree's order, scaled. A front reads the others from the
// rows of its pivots.
class LowerEntries {
public:
    struct Entry {
        int row, column;  // positions
        double value;
    };

    LowerEntries(const Tree& tree, const Matrix& matrix);

    Span<const Entry> of(int front) const {
        return {entries_ + start_[front], start_[front + 1] - start_[front]};
    }

private:
    std::vector<Index> start_;
    std::unique_ptr<Pages> memory_;
    Entry* entries_ = nullptr;
};

}  // namespace blockprec::fronts
