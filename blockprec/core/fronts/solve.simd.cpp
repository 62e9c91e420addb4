// Solves with the factors: up the tree with L and D, and down again with U^T.
//
// The arithmetic is in double whatever the factors hold, so a solve is linear to round-off.
#include "fronts/crew.hpp"
#include "fronts/factors.hpp"
#include "fronts/tiles.hpp"
#include "fronts/tuning.hpp"

namespace blockprec::BLOCKPREC_ISA {
namespace {

using namespace fronts;
using namespace tiled;

constexpr int bundle = 4;  // right-hand sides that share one reading of the factors

// One thread's steps for R right-hand sides, which are interleaved in x.
template <class T, int R>
class Sweeps {
public:
    Sweeps(double* x, bool transposed) : x_(x), transposed_(transposed) {}

    void forward(const FrontFactor& front) {
        const Panel<T> L = open(front, transposed_);
        const Index pivots = front.pivots, tiles = tiles_for<T>(front.rows);
        gather(front, 0, front.rows);
        for (Index t = 0; t < tiles; ++t) forward_tile(L.at(t), t * H, pivots);
        scatter(front, pivots, front.rows);
        const auto* inverse = static_cast<const Pivot<T>*>(front.inverse);
        for (Index i = 0; i < pivots; ++i) {
            const Index k = inverse[i].partner;
            const double diagonal = inverse[i].diagonal,
                         beside = inverse[transposed_ ? k : i].beside;
            double* x = x_ + Index(front.places[i]) * R;
            for (int r = 0; r < R; ++r) x[r] = diagonal * y_[r][i] + beside * y_[r][k];
        }
    }

    // The fronts come in descending order, which the processor does not foresee. So `next` is
    // fetched while this one is read.
    void backward(const FrontFactor& front, const FrontFactor& next) {
        const Panel<T> U = open(front, !transposed_);
        const Panel<T> coming{static_cast<Tile<T>*>(next.panel[!transposed_]), next.columns};
        coming_ = coming.data;
        coming_end_ = coming.at(tiles_for<T>(next.rows));
        for (Index i = 0; i < next.rows; i += 16) prefetch(next.places, i);
        const Index pivots = front.pivots, tiles = tiles_for<T>(front.rows);
        sums_.assign(pivots * R, Sum{});
        Index t = tile_of<T>(pivots);
        clear(t * H, pivots);
        gather(front, pivots, front.rows);
        for (; t + together <= tiles; t += together) add_to_sums<together>(U, t, pivots);
        for (; t < tiles; ++t) add_to_sums<1>(U, t, pivots);
        clear(pivots, tiles_for<T>(pivots) * H);
        gather(front, 0, pivots);
        for (t = tiles_for<T>(pivots) - 1; t >= 0; --t) {
            backward_tile(U, t * H, std::min(H, pivots - t * H));
            add_to_sums<1>(U, t, t * H);
        }
        scatter(front, 0, pivots);
        const Index rest =
            std::min<Index>(coming_end_ - coming_, tuning::prefetched_bytes / sizeof(Vec));
        for (Index i = 0; i < rest; i += 64 / sizeof(Vec)) prefetch(coming_, i);
    }

private:
    static constexpr Index H = height<T>;
    static constexpr int parts = H / lanes;  // registers of doubles in a tile
    static constexpr int together = R == 1 ? 4 / parts : 2 / parts;  // rows of tiles in one pass

    struct Sum {
        Vec lanes;
    };

    static BLOCKPREC_INLINE Vec part(const Tile<T>* tile, int p) {
        return load(reinterpret_cast<const T*>(tile) + p * lanes);
    }

    Panel<T> open(const FrontFactor& front, int side) {
        const Index length = tiles_for<T>(front.rows) * H;
        if (Index(local_.size()) < length * R) local_.resize(length * R);
        for (int r = 0; r < R; ++r) y_[r] = local_.data() + r * length;
        clear(front.rows, length);
        return {static_cast<Tile<T>*>(front.panel[side]), front.columns};
    }

    void clear(Index lo, Index hi) {
        for (int r = 0; r < R; ++r) std::fill(y_[r] + lo, y_[r] + hi, 0.0);
    }

    void gather(const FrontFactor& front, Index lo, Index hi) {
        for (Index i = lo; i < hi; ++i) {
            for (int r = 0; r < R; ++r) y_[r][i] = x_[Index(front.places[i]) * R + r];
        }
    }

    void scatter(const FrontFactor& front, Index lo, Index hi) {
        for (Index i = lo; i < hi; ++i) {
            for (int r = 0; r < R; ++r) x_[Index(front.places[i]) * R + r] = y_[r][i];
        }
    }

    // The tile's rows of y, from `row` on, less what the pivots before and among them give.
    BLOCKPREC_INLINE void forward_tile(const Tile<T>* L, Index row, Index pivots) {
        constexpr int chains = R == 1 ? 4 / parts : 1;  // enough to hide the time of an addition
        Vec sum[chains][R][parts] = {};
        const auto subtract = [&](int chain, Index j) __attribute__((always_inline)) {
            prefetch(L + j, ahead);
            BLOCKPREC_UNROLL
            for (int r = 0; r < R; ++r) {
                BLOCKPREC_UNROLL
                for (int p = 0; p < parts; ++p) sum[chain][r][p] -= part(L + j, p) * y_[r][j];
            }
        };
        const Index before = std::min(row, pivots);
        Index j = 0;
        for (; j + chains <= before; j += chains) {
            BLOCKPREC_UNROLL
            for (int chain = 0; chain < chains; ++chain) subtract(chain, j + chain);
        }
        for (; j < before; ++j) subtract(0, j);
        BLOCKPREC_UNROLL
        for (int r = 0; r < R; ++r) {
            Vec y[parts];
            BLOCKPREC_UNROLL
            for (int p = 0; p < parts; ++p) {
                y[p] = load(y_[r] + row + p * lanes);
                BLOCKPREC_UNROLL
                for (int chain = 0; chain < chains; ++chain) y[p] += sum[chain][r][p];
            }
            BLOCKPREC_UNROLL
            for (int l = 0; l < H - 1; ++l) {
                if (row + l >= pivots) break;
                prefetch(L + row + l, ahead);
                const double known = y[l / lanes][l % lanes];
                BLOCKPREC_UNROLL
                for (int p = l / lanes; p < parts; ++p) y[p] -= part(L + row + l, p) * known;
            }
            BLOCKPREC_UNROLL
            for (int p = 0; p < parts; ++p) store(y_[r] + row + p * lanes, y[p]);
        }
    }

    // Adds the products of some rows of tiles with y to the sums of the first columns.
    template <int count>
    BLOCKPREC_INLINE void add_to_sums(Panel<T> U, Index first, Index columns) {
        const Tile<T>* rows[count];
        Vec y[count][R][parts];
        BLOCKPREC_UNROLL
        for (int t = 0; t < count; ++t) {
            rows[t] = U.at(first + t);
            BLOCKPREC_UNROLL
            for (int k = 0; k < R * parts; ++k) {
                y[t][k / parts][k % parts] =
                    load(y_[k / parts] + (first + t) * H + k % parts * lanes);
            }
        }
        Sum* sums = sums_.data();
        const Tile<T>* coming = coming_;
        const Index early = std::min<Index>(columns, (coming_end_ - coming) / count);
        coming_ += early * count;
        for (Index j = 0; j < columns; ++j) {
            BLOCKPREC_UNROLL
            for (int t = 0; t < count; ++t) {
                prefetch(j < early ? coming + j * count + t : rows[t] + j + ahead / 4, 0);
            }
            BLOCKPREC_UNROLL
            for (int r = 0; r < R; ++r) {
                Vec total = sums[j * R + r].lanes;
                BLOCKPREC_UNROLL
                for (int k = 0; k < count * parts; ++k) {
                    total += part(rows[k / parts] + j, k % parts) * y[k / parts][r][k % parts];
                }
                sums[j * R + r].lanes = total;
            }
        }
    }

    // Solves for `count` pivots from `row` on, which share a tile.
    BLOCKPREC_INLINE void backward_tile(Panel<T> U, Index row, Index count) {
        const T* block = &U(row, row);
        for (int r = 0; r < R; ++r) {
            double* y = y_[r] + row;
            for (Index j = count - 1; j >= 0; --j) {
                double value = y[j] - sum(sums_[(row + j) * R + r].lanes);
                for (Index i = count - 1; i > j; --i) value -= block[j * H + i] * y[i];
                y[j] = value;
            }
        }
    }

    static constexpr Index ahead = 4096 / sizeof(Vec);

    double* const x_;
    const bool transposed_;
    const Tile<T>*coming_ = nullptr, *coming_end_ = nullptr;  // what is still to be fetched
    std::vector<double> local_;
    double* y_[R] = {};      // the entries of x on the front's rows
    std::vector<Sum> sums_;  // for each pivot, with the lanes still apart
};

// Solves for the rows of b from `first` on, at most R of them.
template <class T, int R>
void solve_bundle(const Factorisation& factors, Table<const double> b, Table<double> result,
                  Index first, bool transposed) {
    const Tree& tree = *factors.tree;
    const Pieces& pieces = tree.pieces;
    const Index n = tree.size(), count = std::min<Index>(R, b.rows - first);
    const std::unique_ptr<double[]> memory(new double[(n + pieces.handover.size()) * R]);
    double *x = memory.get(), *slots = x + n * R;
    const int threads = thread_count(factors.bytes);
    std::vector<Sweeps<T, R>> sweeps(threads, {x, transposed});
    Crew crew(threads);

    crew.run(pieces.parent, Direction::to_root, [&](int piece, int thread) {
        const int lo = pieces.first[piece], hi = pieces.first[piece + 1];
        for (Index i = tree.first[lo]; i < tree.first[hi]; ++i) {
            for (int r = 0; r < R; ++r) {
                x[i * R + r] = r < count ? b(first + r, tree.unknown[i]) * factors.scale[i] : 0.0;
            }
        }
        const auto& start = pieces.outside.start;
        std::fill(slots + start[piece] * R, slots + start[piece + 1] * R, 0.0);
        for (int child : pieces.children[piece]) {
            for (Index k = start[child]; k < start[child + 1]; ++k) {
                for (int r = 0; r < R; ++r)
                    x[Index(pieces.handover[k]) * R + r] += slots[k * R + r];
            }
        }
        for (int f = lo; f < hi; ++f) sweeps[thread].forward(factors.fronts[f]);
    });

    crew.run(pieces.parent, Direction::to_leaves, [&](int piece, int thread) {
        const int lo = pieces.first[piece], hi = pieces.first[piece + 1];
        for (Index k = pieces.outside.start[piece]; k < pieces.outside.start[piece + 1]; ++k) {
            std::copy_n(x + Index(pieces.outside.items[k]) * R, R, slots + k * R);
        }
        for (int f = hi - 1; f >= lo; --f) {
            sweeps[thread].backward(factors.fronts[f], factors.fronts[std::max(f - 1, lo)]);
        }
    });

    parallel_for(n, 32.0 * n * R, [&](Index lo, Index hi) {
        for (Index i = lo; i < hi; ++i) {
            const Index at = tree.position[i];
            for (int r = 0; r < count; ++r)
                result(first + r, i) = x[at * R + r] * factors.scale[at];
        }
    });
}

template <class T>
void solve(const Factorisation& factors, Table<const double> b, Table<double> x, bool transposed) {
    for (Index first = 0; first < b.rows; first += bundle) {
        const auto some = first + 1 == b.rows ? solve_bundle<T, 1> : solve_bundle<T, bundle>;
        some(factors, b, x, first, transposed);
    }
}

}  // namespace

Factorisation::Solve* solver_of_fronts(bool single) {
    return single ? solve<float> : solve<double>;
}

}  // namespace blockprec::BLOCKPREC_ISA
