// The tuples of `condensation/cells.py` and `condensation/cell_terms.py`.
#pragma once

#include "bindings/sparse.hpp"
#include "condensation/cell_terms.hpp"

namespace blockprec {

inline bool is_consistent(const Incidence& incidence) {
    return divides(incidence.ptr, incidence.cell.size) &&
           divides(incidence.group_ptr, incidence.group.size) &&
           divides(incidence.trace_ptr, incidence.trace.size) &&
           incidence.slot.size == incidence.cell.size &&
           incidence.group_ptr.size == incidence.trace_ptr.size;
}

inline bool is_consistent(const CellFactors& factors) {
    return factors.start.size == factors.rank.size && factors.V.size == factors.W.size;
}

// Whether there are factors for each cell, to judge by their number and by the last.
inline bool covers(const CellFactors& factors, const Incidence& incidence) {
    const Index last = incidence.cells() - 1;
    if (factors.rank.size != incidence.cells()) return false;
    return last < 0 || factors.start[last] + factors.rank[last] * incidence.traces_of(last).size <=
                           factors.W.size;
}

inline bool is_consistent(const CondensedMatrix& A) {
    return has_shape(A.K, A.groups.unknowns(), A.groups.unknowns()) &&
           A.incidence.groups() == A.groups.count() && covers(A.factors, A.incidence);
}

}  // namespace blockprec

BLOCKPREC_TUPLE(Incidence, &Incidence::ptr, &Incidence::cell, &Incidence::slot,
                &Incidence::group_ptr, &Incidence::group, &Incidence::trace_ptr, &Incidence::trace);
BLOCKPREC_TUPLE(CellFactors, &CellFactors::start, &CellFactors::rank, &CellFactors::W,
                &CellFactors::V, &CellFactors::gram);
BLOCKPREC_TUPLE(CondensedMatrix, &CondensedMatrix::K, &CondensedMatrix::sign,
                &CondensedMatrix::groups, &CondensedMatrix::incidence, &CondensedMatrix::factors);
