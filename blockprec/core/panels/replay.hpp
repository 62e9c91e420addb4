// A recorded sequence of products and vector sums. `kernels/program.py` records it.
//
// Each thread claims its own share of the pieces of a step, which keeps its part of every vector in
// its own cache. It then takes what the others have left, so a busy thread stalls nothing.
#pragma once

#include <optional>
#include <vector>

#include "panels/product.hpp"

namespace blockprec {

// A range of the input, the output or the work space.
struct Slot {
    enum Buffer { input, output, work, buffer_count };

    int buffer;
    Index offset, size;
};

struct SlotTerm {
    double factor;
    Slot vector;
};

// Row groups of a matrix, or entries of a sum.
struct Piece {
    Index lo, hi;
};

// y = alpha A x + the terms, or without a matrix the terms alone.
struct Step {
    std::optional<Panels> matrix;
    Slot y;
    double alpha;
    Slot x;
    std::vector<SlotTerm> terms;
    std::vector<Piece> pieces;  // independent of each other, and dealt to the threads in this order
};

// The vectors of one run, by `Slot::Buffer`.
struct Buffers {
    double* start[Slot::buffer_count];
};

// Runs the steps on up to `bundle` sets of vectors at once.
void replay(const std::vector<Step>& steps, In<Buffers> runs, int threads);

}  // namespace blockprec
