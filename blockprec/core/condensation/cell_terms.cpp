#include "condensation/cell_terms.hpp"

#include <algorithm>

namespace blockprec {

void assign_owners(Incidence incidence, In<int64_t> cuts, Out<int32_t> owner, Out<int32_t> target,
                   Out<int32_t> lent, Out<int64_t> lent_ptr) {
    const Index slices = cuts.size - 1, size = owner.size;
    std::fill(owner.begin(), owner.end(), -1);
    Index count = lent_ptr[0] = 0;
    for (Index s = 0; s < slices; ++s) {
        check_interrupt();
        for (Index k : Range{incidence.trace_ptr[cuts[s]], incidence.trace_ptr[cuts[s + 1]]}) {
            const int32_t i = target[k] = incidence.trace[k];
            if (owner[i] < 0) {
                owner[i] = int32_t(s);
            } else if (owner[i] != s) {
                target[k] = int32_t(size + count);
                lent[count++] = i;
            }
        }
        lent_ptr[s + 1] = count;
    }
    for (Index i = 0; i < size; ++i) {
        if (owner[i] < 0) owner[i] = int32_t(i * slices / size);
    }
}

void cell_energies(Incidence incidence, CellFactors factors, In<double> x, In<double> y,
                   Out<double> energies) {
    parallel_for(incidence.cells(), 8.0 * factors.W.size, [=](Index lo, Index hi) {
        for (Index K = lo; K < hi; ++K) {
            const In<int32_t> trace = incidence.traces_of(K);
            double energy = 0;
            for (Index r = 0; r < factors.rank[K]; ++r) {
                const Index row = factors.start[K] + r * trace.size;
                double left = 0, right = 0;
                for (Index t = 0; t < trace.size; ++t) {
                    left += factors.V[row + t] * x[trace[t]];
                    right += factors.W[row + t] * y[trace[t]];
                }
                energy += left * right;
            }
            energies[K] = energy;
        }
    });
}

void cell_diagonals(Incidence incidence, CellFactors factors, Out<double> diagonals) {
    parallel_for(incidence.cells(), 8.0 * factors.W.size, [=](Index lo, Index hi) {
        for (Index K = lo; K < hi; ++K) {
            const Out<double> diagonal = slice(diagonals, segment(incidence.trace_ptr, K));
            std::fill(diagonal.begin(), diagonal.end(), 0.0);
            for (Index r = 0; r < factors.rank[K]; ++r) {
                const Index row = factors.start[K] + r * diagonal.size;
                for (Index t = 0; t < diagonal.size; ++t) {
                    diagonal[t] += factors.V[row + t] * factors.W[row + t];
                }
            }
        }
    });
}

}  // namespace blockprec
