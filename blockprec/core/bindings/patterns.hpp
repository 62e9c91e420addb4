// The room that `Pattern.built` makes for a kernel.
#pragma once

#include "bindings/sparse.hpp"
#include "sparse/patterns.hpp"

namespace blockprec {

inline bool is_consistent(const PatternRoom& room) {
    return room.bounds.size == room.indptr.size && divides(room.bounds, room.indices.size);
}

}  // namespace blockprec

BLOCKPREC_TUPLE(PatternRoom, &PatternRoom::bounds, &PatternRoom::indptr, &PatternRoom::indices);
