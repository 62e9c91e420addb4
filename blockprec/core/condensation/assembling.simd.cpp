#include "condensation/assembling.hpp"

#include <algorithm>

#include "simd/dense.hpp"
#include "simd/strip.hpp"

namespace blockprec::BLOCKPREC_ISA {
namespace {

constexpr Index ahead = 3;  // groups by which the factors of their cells are prefetched

// Adds sign V^T W to a block of m rows, where V and W are some columns of a cell's factors.
// Unlike `gemm` it knows that the entries of a row are adjacent, and so can take six columns at
// once.
struct CellProduct {
    Index m, width, rank;  // the last two are the shape of the factors
    double sign;

    static constexpr int tallest = registers == 32 ? 3 : 2;  // vectors

    template <int N, int COLUMNS>
    BLOCKPREC_INLINE void add_tile(double* block, const double* V, const double* W,
                                   Index rows) const {
        Strip<N> sums[COLUMNS];
        for (Index r = 0; r < rank; ++r, V += width, W += width) {
            const auto left = Strip<N>::from(V, rows);
            BLOCKPREC_UNROLL
            for (int j = 0; j < COLUMNS; ++j) sums[j].add(W[j], left);
        }
        BLOCKPREC_UNROLL
        for (int j = 0; j < COLUMNS; ++j) {
            sums[j].scale(sign);
            sums[j].add(1, Strip<N>::from(block + j * m, rows));
        }
        BLOCKPREC_UNROLL  // after all loads, which would wait for these stores
        for (int j = 0; j < COLUMNS; ++j) sums[j].write(block + j * m, rows);
    }

    template <int N>
    BLOCKPREC_INLINE void add_strip(double* block, const double* V, const double* W, Index rows,
                                    Index n) const {
        Index j = 0;
        for (; j + 6 <= n; j += 6) add_tile<N, 6>(block + j * m, V, W + j, rows);
        for (; j + 3 <= n; j += 3) add_tile<N, 3>(block + j * m, V, W + j, rows);
        for (; j < n; ++j) add_tile<N, 1>(block + j * m, V, W + j, rows);
    }

    BLOCKPREC_INLINE void add(double* block, const double* V, const double* W, Index n) const {
        for (Index i = 0; i < m; i += tallest * lanes) {
            const Index rows = std::min<Index>(m - i, tallest * lanes);
            if (rows <= lanes) {
                add_strip<1>(block + i, V + i, W, rows, n);
            } else if (rows <= 2 * lanes) {
                add_strip<2>(block + i, V + i, W, rows, n);
            } else if constexpr (tallest == 3) {
                add_strip<3>(block + i, V + i, W, rows, n);
            }
        }
    }
};

// Sums one panel of `out` after another, in float64.
class Assembler {
public:
    // With `diagonal`, the diagonal block comes before those that `out` has.
    Assembler(const Source& source, const Panels& out, Range panels, bool diagonal)
        : source_(source),
          out_(out),
          last_(panels.last - 1),
          diagonal_(diagonal),
          position_(out.column_groups() + 1, -1) {
        Index largest = 0;
        for (Index I : panels) largest = std::max(largest, size(I));
        panel_.resize(largest);
    }

    // The entries of panel I, which last until the next call.
    In<double> sum(Index I) {
        const Index g = source_.rows[I];
        require(source_.matrix.groups.size(g) == out_.height(I), "a panel does not fit its group");
        check_interrupt_at(I);
        prefetch_factors(source_.rows[std::min(I + ahead, last_)]);
        locate_blocks(I);
        const Out<double> panel{panel_.data(), size(I)};
        std::fill(panel.begin(), panel.end(), 0.0);
        add_sparse_part(g, panel);
        add_cells(g, panel);
        return panel;
    }

private:
    Index size(Index I) const {
        const Index m = out_.height(I);
        return m * (out_.panel_width(I) + (diagonal_ ? m : 0));
    }

    void prefetch_factors(Index g) const {
        const CondensedMatrix& A = source_.matrix;
        for (Index K : A.incidence.cells_of(g)) {
            const Index entries = A.factors.rank[K] * A.incidence.traces_of(K).size;
            prefetch_all(A.factors.W.data + A.factors.start[K], entries);
        }
    }

    // Block J is to begin at position_[J] - origin_. The origin moves past all earlier positions,
    // so that this is negative for the blocks that the panel lacks.
    void locate_blocks(Index I) {
        const Index m = out_.height(I);
        const In<int64_t> cptr = out_.cptr;
        Index* const position = position_.data();
        Index next = origin_ = end_;
        if (diagonal_) {
            position[I] = next;
            next += m * m;
        }
        for (Index J : slice(out_.indices, segment(out_.indptr, I))) {
            position[J] = next;
            next += m * segment(cptr, J).size();
        }
        end_ = next + 1;
    }

    void add_sparse_part(Index g, Out<double> panel) const {
        const Sparse K = source_.matrix.K;
        const Groups groups = source_.matrix.groups;
        const In<int32_t> rows = groups[g], place = source_.place;
        const Index *const position = position_.data(), origin = origin_;
        for (Index i = 0; i < rows.size; ++i) {
            for (Index k : K.row(rows[i])) {
                const Index j = K.indices[k], block = position[place[groups.of[j]]] - origin;
                if (block >= 0) panel[block + groups.local[j] * rows.size + i] += K.data[k];
            }
        }
    }

    void add_cells(Index g, Out<double> panel) const {
        const CondensedMatrix& A = source_.matrix;
        const Index m = A.groups.size(g);
        for (Index e : segment(A.incidence.ptr, g)) {
            const Index K = A.incidence.cell[e];
            const CellProduct product{m, A.incidence.traces_of(K).size, A.factors.rank[K], A.sign};
            const double* V = A.factors.V.data + A.factors.start[K] + A.incidence.slot[e];
            const double* W = A.factors.W.data + A.factors.start[K];
            for (Index h : A.incidence.groups_of(K)) {
                const Index n = A.groups.size(h), block = position_[source_.place[h]] - origin_;
                if (block >= 0) product.add(panel.data + block, V, W, n);
                W += n;
            }
        }
    }

    const Source source_;
    const Panels out_;
    const Index last_;
    const bool diagonal_;
    std::vector<Index> position_;
    std::vector<double> panel_;
    Index origin_ = 0, end_ = 0;
};

}  // namespace

void assemble(const Source& source, const Panels& out) {
    parallel_for(source.rows.size, 8 * out.cost(), [&](Index lo, Index hi) {
        Assembler assembler(source, out, {lo, hi}, false);
        for (Index I = lo; I < hi; ++I) {
            const In<double> panel = assembler.sum(I);
            with_floats(out.data, [&](auto data) {
                std::copy(panel.begin(), panel.end(), data.data + out.offset[I]);
            });
        }
    });
}

int assemble_scaled(const Source& source, const std::vector<In<int64_t>>& stages,
                    const Scaling& scaling, const Panels& L) {
    Index tallest = 0;
    for (Index I = 0; I < L.row_groups(); ++I) tallest = std::max(tallest, L.height(I));
    std::atomic<bool> met[indefinite + 1] = {};  // for each status

    for (In<int64_t> cuts : stages) {
        if (cuts.size < 2) continue;
        parallel_for(cuts.size - 1, 8 * L.cost() / stages.size(), [&](Index lo, Index hi) {
            const Range panels{cuts[lo], cuts[hi]};
            Assembler assembler(source, L, panels, true);
            std::vector<double> work(2 * tallest * tallest);
            for (Index I : panels) {
                const int status = scale_panel(assembler.sum(I).data, I, scaling, L, work.data());
                if (status != definite) met[status] = true;
            }
        });
    }
    return met[indefinite] ? indefinite : met[singular] ? singular : definite;
}

}  // namespace blockprec::BLOCKPREC_ISA
