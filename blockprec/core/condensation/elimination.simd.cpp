#include "condensation/elimination.hpp"

#include "condensation/batches.hpp"
#include "simd/batched.hpp"

namespace blockprec::BLOCKPREC_ISA {
namespace {

// One cell in each lane. All have n velocities and m pressures.
struct Cells {
    const int64_t* number;
    Index n, m;

    Cells(const CellBlocks& blocks, const int64_t* cells)
        : number(cells), n(blocks.u.size(cells[0])), m(blocks.p.size(cells[0])) {}
};

// What the scratch space and the threads are sized by.
struct Extent {
    Index side = 0;      // the most velocities or pressures in a cell
    Index unknowns = 0;  // the most of both together
    double cost = 0;     // of the factorisations, in bytes

    explicit Extent(const CellBlocks& blocks) {
        for (Index row = 0; row < blocks.batches.rows; ++row) {
            const Cells cells(blocks, &blocks.batches(row, 0));
            side = std::max({side, cells.n, cells.m});
            unknowns = std::max(unknowns, cells.n + cells.m);
            cost += 32.0 * blocks.batches.columns * cells.n * cells.n;
        }
    }
};

// Puts the cells' rows of M into the columns of X from `first` on.
void load_rows(Batch::View X, Index first, const Sparse M, const Groups rows, In<int32_t> local,
               Cells cells) {
    for (int lane = 0; lane < lanes; ++lane) {
        Index column = first;
        for (Index row : rows[cells.number[lane]]) {
            double* entries = &X(column++, 0, lane);
            for (Index k : M.row(row)) entries[local[M.indices[k]] * lanes] = M.data[k];
        }
    }
}

// Puts the cells' part of a block of G^T, whose rows are the traces `rows`, after [A B^T].
void load_coupling(Batch::View X, const Sparse G, Range rows, const Groups u,
                   const Incidence& incidence, Cells cells) {
    for (int lane = 0; lane < lanes; ++lane) {
        const Index K = cells.number[lane], least = u[K][0], greatest = u[K][cells.n - 1];
        const In<int32_t> trace = incidence.traces_of(K);
        for (Index t = 0; t < trace.size; ++t) {
            if (!rows.contains(trace[t])) continue;
            double* entries = &X(cells.n + cells.m + t, 0, lane);
            for (Index k : G.row(trace[t] - rows.first)) {
                const Index j = G.indices[k];
                if (j > greatest) break;
                if (j >= least && u.of[j] == K) entries[u.local[j] * lanes] = G.data[k];
            }
        }
    }
}

// Puts [A B^T] before the other columns of X, and multiplies by Q^T U^-T. Returns the status.
Vec factorise(Batch& X, const CellBlocks& blocks, Cells cells, Index end) {
    const Index n = cells.n, m = cells.m;
    X.clear(n, 0, n + m);
    load_rows(X.view(), 0, blocks.A, blocks.u, blocks.u.local, cells);
    load_rows(X.view(), n, blocks.B, blocks.p, blocks.u.local, cells);
    const Vec status = X.cholesky(n, end, blocks.pivot_tolerance);
    const Mask independent = X.householder(n, m, end, blocks.rank_tolerance);
    return where((status != splat(definite)) | independent, status, splat(dependent));
}

// W is what lies below entry m in the columns after [A B^T].
void store_factors(Batch::View X, Cells cells, Index end, const Incidence& incidence,
                   const CellFactors& factors, Out<double> squares) {
    const Index n = cells.n, m = cells.m, first = n + m;
    Range traces[lanes];
    for (int lane = 0; lane < lanes; ++lane) {
        traces[lane] = segment(incidence.trace_ptr, cells.number[lane]);
    }
    for (Index t = 0; t < end - first; ++t) {
        Vec total{};
        for (Index i = m; i < n; ++i) total += X(first + t, i) * X(first + t, i);
        for (int lane = 0; lane < lanes; ++lane) {
            if (t < traces[lane].size()) squares[traces[lane].first + t] = total[lane];
        }
    }
    for (Index i = m; i < n; ++i) {  // a row at a time, which stays in the cache for all lanes
        for (int lane = 0; lane < lanes; ++lane) {
            const Index width = traces[lane].size();
            double* row = factors.W.data + factors.start[cells.number[lane]] + (i - m) * width;
            for (Index t = 0; t < width; ++t) row[t] = X(first + t, i, lane);
        }
    }
}

// Puts the cells' entries of a vector into one column. Returns whether any is not zero.
bool gather(Batch::View X, Index column, In<double> values, const Groups unknowns, Cells cells) {
    bool any = false;
    for (int lane = 0; lane < lanes; ++lane) {
        const In<int32_t> own = unknowns[cells.number[lane]];
        for (Index i = 0; i < own.size; ++i) any |= (X(column, i, lane) = values[own[i]]) != 0;
    }
    return any;
}

void scatter(Batch::View X, Index column, Out<double> values, const Groups unknowns, Cells cells) {
    for (int lane = 0; lane < lanes; ++lane) {
        const In<int32_t> own = unknowns[cells.number[lane]];
        for (Index i = 0; i < own.size; ++i) values[own[i]] = X(column, i, lane);
    }
}

// From z = Q^T U^-T f in column `z` and g in the next one, makes u and p in their places.
void substitute(Batch& X, Index n, Index m, Index z) {
    const Index a = z + 1;
    for (Index j = 0; j < m; ++j) {  // R^T a = g; a replaces the head of z, and z - a replaces g
        Vec entry = X(a, j);
        for (Index i = 0; i < j; ++i) entry -= X(n + j, i) * X(z, i);
        entry /= X(n + j, n);
        X(a, j) = X(z, j) - entry;
        X(z, j) = entry;
    }
    for (Index j = m - 1; j >= 0; --j) {  // R p = z - a, and u = U^-1 Q z
        const Vec entry = X(a, j) /= X(n + j, n);
        for (Index i = 0; i < j; ++i) X(a, i) -= X(n + j, i) * entry;
        X.reflect(n, n + j, j, z, a);
    }
    X.backward(n, z);
}

}  // namespace

void eliminate_cells(const CellBlocks& blocks, const std::vector<Sparse>& couplings,
                     const Incidence& incidence, const CellFactors& factors, Out<double> squares,
                     Out<int64_t> status) {
    const Extent extent(blocks);
    const auto columns_of = [&](Index K) {
        return blocks.u.size(K) + blocks.p.size(K) + incidence.traces_of(K).size;
    };
    Index widest = 0;
    for (Index K = 0; K < incidence.cells(); ++K) widest = std::max(widest, columns_of(K));

    parallel_for(blocks.batches.rows, 128.0 * factors.W.size + extent.cost,
                 [&](Index lo, Index hi) {
                     Batch X(widest, extent.side + 1);
                     for_each_batch(blocks.batches, {lo, hi}, [&](const int64_t* numbers) {
                         const Cells cells(blocks, numbers);
                         Index end = 0;
                         for (int lane = 0; lane < lanes; ++lane)
                             end = std::max(end, columns_of(numbers[lane]));
                         X.clear(cells.n, cells.n + cells.m, end);
                         Range rows{0, 0};
                         for (const Sparse& G : couplings) {
                             rows = {rows.last, rows.last + G.rows()};
                             if (cells.n > 0)
                                 load_coupling(X.view(), G, rows, blocks.u, incidence, cells);
                         }
                         const Vec outcome = factorise(X, blocks, cells, end);
                         for (int lane = 0; lane < lanes; ++lane)
                             status[numbers[lane]] = int(outcome[lane]);
                         store_factors(X.view(), cells, end, incidence, factors, squares);
                     });
                 });
}

void solve_cells(const CellBlocks& blocks, In<double> f, In<double> g, Out<double> u,
                 Out<double> p) {
    const Extent extent(blocks);
    parallel_for(blocks.batches.rows, extent.cost, [&](Index lo, Index hi) {
        Batch X(extent.unknowns + 2, extent.side + 1);
        for_each_batch(blocks.batches, {lo, hi}, [&](const int64_t* numbers) {
            const Cells cells(blocks, numbers);
            const Index z = cells.n + cells.m;
            const bool forced = gather(X.view(), z, f, blocks.u, cells);
            const bool constrained = gather(X.view(), z + 1, g, blocks.p, cells);
            if (!forced && !constrained)
                return;  // as in most cells if the boundary drives the flow
            factorise(X, blocks, cells, z + 1);
            substitute(X, cells.n, cells.m, z);
            scatter(X.view(), z, u, blocks.u, cells);
            scatter(X.view(), z + 1, p, blocks.p, cells);
        });
    });
}

}  // namespace blockprec::BLOCKPREC_ISA
