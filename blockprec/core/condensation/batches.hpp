// Dealing cells of one shape to the lanes of a vector.
#pragma once

#include "simd/vec.hpp"
#include "sparse/structures.hpp"

namespace blockprec::BLOCKPREC_ISA {

// Calls body(cells) for each `lanes` cells in some rows of `condensation.batches.batched`.
template <class Body>
BLOCKPREC_INLINE void for_each_batch(Table<const int64_t> batches, Range rows, Body body) {
    for (Index row : rows) {
        check_interrupt();
        for (Index first = 0; first < batches.columns; first += lanes) {
            const int64_t* cells = &batches(row, first);
            if (first > 0 && cells[0] == cells[-1]) break;  // a short row repeats its last cell
            body(cells);
        }
    }
}

}  // namespace blockprec::BLOCKPREC_ISA
