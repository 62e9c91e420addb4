// The tuples of `kernels/panels.py` and `kernels/scaling.py`.
#pragma once

#include "bindings/binding.hpp"
#include "panels/scaling.hpp"

namespace blockprec {

inline bool is_consistent(const Panels& A) {
    const Index count = A.row_groups();
    return count >= 0 && A.cptr.size > 0 && A.indptr.size == count + 1 &&
           A.start.size == count + 1 && A.offset.size == count + 1 &&
           A.indptr[count] <= A.indices.size && A.run > 0;
}

inline bool is_consistent(const Scaling& scaling) {
    return scaling.S.type == scaling.S_T.type && scaling.S.size == scaling.S_T.size &&
           scaling.offset.size > 0 && scaling.offset[scaling.offset.size - 1] <= scaling.S.size;
}

}  // namespace blockprec

BLOCKPREC_TUPLE(Panels, &Panels::rptr, &Panels::cptr, &Panels::indptr, &Panels::indices,
                &Panels::start, &Panels::offset, &Panels::rows, &Panels::columns, &Panels::data,
                &Panels::run, &Panels::scattered, &Panels::backward, &Panels::unit);
BLOCKPREC_TUPLE(Scaling, &Scaling::omega, &Scaling::tolerance, &Scaling::offset, &Scaling::S,
                &Scaling::S_T, &Scaling::norms);
