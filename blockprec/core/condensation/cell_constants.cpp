#include "condensation/cell_constants.hpp"

#include <algorithm>
#include <cmath>

namespace blockprec {
namespace {

// Fits the vector of cell K to the entries that are already set, and sets the others.
BLOCKPREC_INLINE void fit_cell(Index K, const Incidence& incidence, In<double> root,
                               const CellConstants& constants, const JoinedConstants& joined) {
    const Index end = incidence.trace_ptr[K + 1];
    const Range pressures{end - constants.sizes[K], end};
    double cross = 0, shared = 0, whole = 0;
    for (Index k : pressures) {
        const Index i = incidence.trace[k];
        const double own = root[i] * constants.values[k];
        whole += own * own;
        if (joined.piece[i] >= 0) {
            cross += own * root[i] * joined.vector[i];
            shared += own * own;
        }
    }
    const double factor = cross != 0 ? cross / shared : 1;
    const double length = std::abs(factor) * std::sqrt(whole) + 1e-300;
    double defect = constants.defect[K];
    for (Index k : pressures) {
        const Index i = incidence.trace[k];
        const double value = factor * constants.values[k];
        if (joined.piece[i] >= 0) {
            defect = std::max(defect, root[i] * std::abs(joined.vector[i] - value) / length);
        } else {
            joined.piece[i] = joined.cell_piece[K];
            joined.vector[i] = value;
            joined.size[i] = length;
        }
    }
    constants.defect[K] = defect;
}

}  // namespace

Index join_cell_constants(Groups groups, Incidence incidence, Index first, In<double> root,
                          CellConstants constants, JoinedConstants joined) {
    std::vector<int32_t> queue(incidence.cells());
    Index head = 0, tail = 0, pieces = 0;
    const auto visit = [&](Index K) {
        joined.cell_piece[K] = pieces;
        queue[tail++] = int32_t(K);
    };
    for (Index seed = 0; seed < incidence.cells(); ++seed) {
        if (joined.cell_piece[seed] >= 0 || constants.sizes[seed] == 0) continue;
        for (visit(seed); head < tail; ++head) {
            check_interrupt_at(head);
            fit_cell(queue[head], incidence, root, constants, joined);
            for (Index g : incidence.groups_of(queue[head])) {
                if (groups.ptr[g] < first) continue;
                for (Index neighbour : incidence.cells_of(g)) {
                    if (joined.cell_piece[neighbour] < 0) visit(neighbour);
                }
            }
        }
        ++pieces;
    }
    return pieces;
}

}  // namespace blockprec
