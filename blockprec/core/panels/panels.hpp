// Sparse matrices made of dense blocks. `kernels/panels.py` describes the layout.
#pragma once

#include <vector>

#include "base/arrays.hpp"

namespace blockprec {

struct Panels {
    In<int64_t> rptr, cptr;
    In<int32_t> indptr, indices;
    In<int64_t> start, offset;
    In<int32_t> rows, columns;
    Values data;
    Index run;
    bool scattered, backward;
    double unit;

    BLOCKPREC_INLINE Index row_groups() const { return rptr.size - 1; }
    BLOCKPREC_INLINE Index column_groups() const { return cptr.size - 1; }
    BLOCKPREC_INLINE Index height(Index I) const { return rptr[I + 1] - rptr[I]; }
    BLOCKPREC_INLINE Index block_width(Index J) const { return cptr[J + 1] - cptr[J]; }
    BLOCKPREC_INLINE Index panel_width(Index I) const { return (start[I + 1] - start[I]) * run; }
    BLOCKPREC_INLINE Index panel_size(Index I) const { return height(I) * panel_width(I); }
    BLOCKPREC_INLINE Index row_count() const { return rptr[row_groups()]; }
    BLOCKPREC_INLINE Index column_count() const { return cptr[column_groups()]; }

    // The column group of each block of panel I.
    BLOCKPREC_INLINE In<int32_t> blocks(Index I) const {
        return {indices.data + indptr[I], indptr[I + 1] - indptr[I]};
    }

    // The entries of panel I, column by column. T must be their type.
    template <class T>
    BLOCKPREC_INLINE T* panel(Index I) const {
        assert(data.is<T>() && offset[I] + height(I) * panel_width(I) <= data.size);
        return static_cast<T*>(data.data) + offset[I];
    }

    // The time of a product, as a number of bytes that take as long to read.
    BLOCKPREC_INLINE double cost() const {
        const int bytes = data.is<double>() ? 8 : data.is<float>() ? 4 : 2;
        return double(bytes * data.size + 16 * start[row_groups()] + 200 * rptr.size);
    }
};

// Finds the blocks of one panel by their column group.
class BlockFinder {
public:
    explicit BlockFinder(const Panels& A) : A_(A), position_(A.column_groups(), -1) {}

    BLOCKPREC_INLINE void select(Index I) {
        first_ = end_;  // what earlier panels left behind is now below `first_`
        const Index m = A_.height(I);
        Index next = first_;
        for (Index k = A_.indptr[I], last = A_.indptr[I + 1]; k < last; ++k) {
            position_[A_.indices[k]] = next;
            next += m * A_.block_width(A_.indices[k]);
        }
        end_ = next + 1;
    }

    // Where block J begins in the selected panel. It is negative if the panel lacks that block.
    BLOCKPREC_INLINE Index operator[](Index J) const { return position_[J] - first_; }

private:
    const Panels& A_;
    std::vector<Index> position_;
    Index first_ = 0, end_ = 0;
};

}  // namespace blockprec
