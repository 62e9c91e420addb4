// The tuples of `kernels/panels.py` and `kernels/scaling.py`.
#pragma once

#include <algorithm>

#include "bindings/binding.hpp"
#include "panels/scaling.hpp"

namespace blockprec {

inline bool is_consistent(const Panels& A) {
    const Index count = A.row_groups();
    return count >= 0 && A.cptr.size > 0 && A.indptr.size == count + 1 &&
           A.start.size == count + 1 && A.offset.size == count + 1 &&
           A.indptr[count] <= A.indices.size && A.run > 0 && 6 % A.run == 0;
}

// Whether A holds all its entries. Vectors of integers are loaded whole, so those need spare ones.
inline bool is_filled(const Panels& A) {
    return A.offset[A.row_groups()] + (A.data.is<int16_t>() ? 8 : 0) <= A.data.size;
}

// Whether it can multiply vectors, too.
inline bool is_indexed(const Panels& A) {
    return is_filled(A) && A.rows.size == A.row_count() &&
           A.columns.size == A.start[A.row_groups()];
}

inline bool same_groups(In<int64_t> a, In<int64_t> b) {
    return a.size == b.size && (a.data == b.data || std::equal(a.begin(), a.end(), b.begin()));
}

inline bool is_block_diagonal(const Panels& S, In<int64_t> ptr) {
    return is_filled(S) && same_groups(S.rptr, ptr) && same_groups(S.cptr, ptr) &&
           S.indices.size == S.row_groups();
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
