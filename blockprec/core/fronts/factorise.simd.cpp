// The walk up the tree: assemble a front, eliminate its pivots, and pass on what is left.
#include <numeric>

#include "fronts/elimination.hpp"
#include "fronts/sorting.hpp"
#include "fronts/updates.hpp"

namespace blockprec::BLOCKPREC_ISA {
namespace {

using namespace fronts;
using namespace tiled;

// Starts to bring an array into the cache, unless it is long enough for the processor to notice.
template <class T>
BLOCKPREC_INLINE void prefetch_some(const T* data, Index count) {
    const Index bytes = std::min<Index>(count * sizeof(T), tuning::prefetched_bytes);
    for (Index i = 0; i < bytes; i += 64) prefetch(reinterpret_cast<const char*>(data), i);
}

// What the threads share.
template <class T>
struct Job {
    Job(const Matrix& matrix, Pivoting pivoting, int threads, Factorisation& factors)
        : tree(*factors.tree),
          matrix(matrix),
          pivoting(pivoting),
          sides(matrix.symmetric ? 1 : 2),
          threads(threads),
          factors(factors),
          cells(cells_by_front(tree, matrix.cells)),
          lower(tree, matrix),
          updates(tree.fronts()),
          heap(bytes_for(2 * tree.cost.waiting)),
          crew(threads) {}

    std::size_t bytes_for(double entries) const {
        return std::size_t(entries * sides * sizeof(T)) / 4096 * 4096 + 16384;
    }

    const Tree& tree;
    const Matrix& matrix;
    const Pivoting pivoting;
    const int sides, threads;
    Factorisation& factors;
    const Lists cells;
    const LowerEntries lower;
    std::vector<Update<T>> updates;
    Heap heap;
    Crew crew;
    std::atomic<Index> delays{0}, added_bytes{0};
};

template <class T>
class Worker {
public:
    Worker(Job<T>& job, int thread)
        : job_(job),
          tree_(job.tree),
          heap_(job.bytes_for(std::min<double>(2 * tree_.cost.waiting, 8 * tuning::small_update))),
          row_at_(tree_.size(), 0),
          slot_at_(tree_.size()),
          elimination_(job.pivoting, job.crew) {
        const std::size_t step = job.bytes_for(0.3 * tree_.cost.entries / job.threads / job.sides);
        for (int s = 0; s < job.sides; ++s) {  // apart, since a sweep reads only one of them
            arena_[s] = (job.factors.memory[2 * thread + s] = std::make_unique<Arena>(step)).get();
        }
    }

    void factorise_piece(int piece) {
        const Pieces& pieces = tree_.pieces;
        for (Index k = pieces.outside.start[piece]; k < pieces.outside.start[piece + 1]; ++k) {
            slot_at_[pieces.outside.items[k]] = tree_.size() + int(k);
        }
        for (int f = pieces.first[piece]; f < pieces.first[piece + 1]; ++f) {
            open_front(f);
            assemble(f);
            if (f + 1 < tree_.fronts()) prefetch_matrix(f + 1);
            const Index pivots = elimination_.run(front_);
            if (pivots < front_.rows) pass_on(f, piece, pivots);
            incoming_.release();
            keep(f, piece, pivots);
            if (f % 16 == 0) check_interrupt();
        }
    }

private:
    // The rows are the pivots that the children put off, the front's own, and its border.
    void open_front(int f) {
        const Slice border = tree_.border[f];
        const Index own = tree_.first[f + 1] - tree_.first[f];
        Index delayed = 0;
        for (int child : tree_.children[f]) delayed += job_.updates[child].delayed;
        front_.sides = job_.sides;
        front_.columns = delayed + own;
        front_.rows = front_.columns + border.size();
        if (delayed) count_delays(delayed);
        int* next = front_.positions = arena_[0]->take<int>(front_.rows);
        for (int child : tree_.children[f]) {
            next = std::copy_n(job_.updates[child].positions, job_.updates[child].delayed, next);
        }
        std::iota(next, next + own, tree_.first[f]);
        std::copy(border.first, border.last, next + own);
        for (int i = 0; i < front_.rows; ++i) row_at_[front_.positions[i]] = i;
        front_.inverse = arena_[0]->take<Pivot<T>>(front_.columns);
        for (int s = 0; s < job_.sides; ++s) {
            Panel<T>& panel = front_.side[s];
            panel.columns = front_.columns;
            panel.data = arena_[s]->take<Tile<T>>(panel.offset(front_.tiles()));
            prefetch_some(panel.data, panel.offset(front_.tiles()) * 2);  // and the next, likely
        }
        front_.side[1] = front_.side[job_.sides - 1];
    }

    void count_delays(Index delayed) {
        job_.delays += delayed;
        const Index bytes = delayed * (front_.rows - delayed / 2) * job_.sides * sizeof(T);
        if ((job_.added_bytes += bytes) > job_.pivoting.spare_bytes)
            throw Failure{Status::no_pivots};
    }

    // The row of a position, which is missing if the tree was made for another pattern.
    BLOCKPREC_INLINE Index row_of(int position) const {
        const int row = row_at_[position];
        if (row >= front_.rows || front_.positions[row] != position) {
            throw Failure{Status::other_pattern};
        }
        return row;
    }

    void assemble(int f) {
        for (int i = tree_.first[f]; i < tree_.first[f + 1]; ++i) add_row(i);
        for (const auto& entry : job_.lower.of(f)) {
            front_.side[0](row_of(entry.row), row_at_[entry.column]) += T(entry.value);
        }
        for (int cell : job_.cells[f])
            incoming_.add(update_of(cell), row_at_.data(), front_.columns);
        for (int child : tree_.children[f]) {
            const Update<T>& update = job_.updates[child];
            if (update.size()) incoming_.add(update, row_at_.data(), front_.columns);
        }
        for (int s = 0; s < job_.sides; ++s) incoming_.add_to(front_.side[s], s, job_.crew);
    }

    // The rows and cells of a front lie all over the matrix. GCC would drop a call that only
    // fetches.
    BLOCKPREC_INLINE void prefetch_matrix(int f) const {
        const Sparse A = job_.matrix.sparse;
        const Index end = std::min(tree_.first[f + 1], tree_.first[f] + 64);
        for (Index position = tree_.first[f]; position < end; ++position) {
            const Index i = tree_.unknown[position], first = A.indptr[i];
            const Index length = A.indptr[i + 1] - first, stride = A.indices.stride;
            prefetch_some(A.data.data + first, length);
            prefetch_some(A.indices.data + first * stride, length * stride);
        }
        const Shares& cells = job_.matrix.cells;
        for (int cell : job_.cells[f]) {
            const Index size = cells.rank[cell] * (cells.ptr[cell + 1] - cells.ptr[cell]);
            prefetch_some(&cells.W[cells.start[cell]], size);
            if (cells.V.data != cells.W.data) prefetch_some(&cells.V[cells.start[cell]], size);
        }
    }

    // Adds the row of the sparse matrix at a position, from the diagonal on.
    void add_row(int position) {
        const Matrix& matrix = job_.matrix;
        const Sparse A = matrix.sparse;
        const Panel<T> panel = front_.side[1];
        const Index i = tree_.unknown[position], column = row_at_[position];
        const Index first = A.indptr[i], length = A.indptr[i + 1] - first;
        if (Index(later_.size()) < length) later_.resize(length);
        Index count = 0;
        const int* position_of = tree_.position.data();
        std::pair<int, int>* later = later_.data();
        for (int k = 0; k < length; ++k) {  // without a branch, which could not be predicted
            const int other = position_of[A.indices[first + k]];
            later[count] = {other, k};
            count += other >= position;
        }
        const double* scale = job_.factors.scale.data();
        for (Index l = 0; l < count; ++l) {
            const auto [other, k] = later[l];
            panel(row_of(other), column) += T(A.data[first + k] * scale[position] * scale[other]);
        }
        if (matrix.shift.size) panel(column, column) += T(matrix.shift[i]);
    }

    // A cell's share of the matrix, as if it were a child.
    Update<T> update_of(int cell) {
        const Shares& cells = job_.matrix.cells;
        const Index first = cells.ptr[cell], width = cells.ptr[cell + 1] - first;
        sorted_.clear();
        for (int k = 0; k < width; ++k) {
            const Index i = cells.unknowns[first + k] - cells.offset;
            if (0 <= i && i < tree_.size()) sorted_.emplace_back(tree_.position[i], k);
        }
        std::sort(sorted_.begin(), sorted_.end());
        const Index size = sorted_.size(), rank = cells.rank[cell], tiles = tiles_for<T>(size);
        const Update<T> update = Update<T>::allocate(0, size, job_.sides, heap_);
        Tile<T>* space = cell_space_.at_least(2 * tiles * rank);
        const Strip<T> factor[2] = {{space, rank}, {space + tiles * rank, rank}};
        cell_scale_.assign(tiles * height<T>, 0.0);
        cell_column_.assign(tiles * height<T>, 0);
        for (Index i = 0; i < size; ++i) {
            const auto [position, k] = sorted_[i];
            require(i == 0 || position != sorted_[i - 1].first, "a cell lists an unknown twice");
            row_of(update.positions[i] = position);
            cell_scale_[i] = job_.factors.scale[position];
            cell_column_[i] = k;
        }
        const double *V = &cells.V[cells.start[cell]], *W = &cells.W[cells.start[cell]];
        for (Index t = 0; t < tiles; ++t) {
            for (Index l = 0; l < rank; ++l) {
                const Tile<T> right = *factor[1].at(t, l) = scaled_tile(W + l * width, t);
                const Tile<T> left = V == W ? right : scaled_tile(V + l * width, t);
                *factor[0].at(t, l) = left * T(-cells.sign);
            }
        }
        const Extent extent{0, rank, 0, size, tiles, true};
        for (int s = 0; s < job_.sides; ++s) {
            subtract_rows(update.side[s], factor[s], factor[1 - s], extent, 0, tiles);
        }
        return update;
    }

    BLOCKPREC_INLINE Tile<T> scaled_tile(const double* row, Index t) const {
        Tile<T> tile;
        BLOCKPREC_UNROLL
        for (Index first = 0; first < height<T>; first += lanes) {
            const Index i = t * height<T> + first;
            Vec entries{};
            BLOCKPREC_UNROLL
            for (int lane = 0; lane < lanes; ++lane) entries[lane] = row[cell_column_[i + lane]];
            store(reinterpret_cast<T*>(&tile) + first, entries * load(&cell_scale_[i]));
        }
        return tile;
    }

    void pass_on(int f, int piece, Index pivots) {
        const Index size = front_.rows - pivots;
        const bool stays = tree_.parent[f] < tree_.pieces.first[piece + 1] &&
                           size * size / 2 * job_.sides * Index(sizeof(T)) < tuning::small_update;
        Update<T>& update = job_.updates[f];
        update = Update<T>::allocate(pivots, front_.rows, job_.sides, stays ? heap_ : job_.heap);
        update.delayed = front_.columns - pivots;
        std::copy_n(front_.positions + pivots, size, update.positions);
        for (int s = 0; s < job_.sides; ++s) {
            elimination_.write_update(update.side[s], s);
            incoming_.add_to(update.side[s], s, job_.crew);
        }
    }

    void keep(int f, int piece, Index pivots) {
        int* places = front_.positions;
        const int end = tree_.first[tree_.pieces.first[piece + 1]];
        for (Index i = front_.rows - 1; i >= 0 && places[i] >= end; --i) {
            places[i] = slot_at_[places[i]];
        }
        job_.factors.fronts[f] = {{front_.side[0].data, front_.side[1].data},
                                  front_.inverse,
                                  places,
                                  int(front_.rows),
                                  int(front_.columns),
                                  int(pivots)};
    }

    Job<T>& job_;
    const Tree& tree_;
    Arena* arena_[2];
    Heap heap_;
    Front<T> front_;
    std::vector<int> row_at_;                          // each position, in this front
    std::vector<int> slot_at_;                         // each position beyond this piece
    std::vector<std::pair<int, int>> later_, sorted_;  // positions, and where they were listed
    std::vector<int> cell_column_;    // of V and W, for each row of a cell's update
    std::vector<double> cell_scale_;  // likewise
    Scratch<T> cell_space_;
    Incoming<T> incoming_;
    Elimination<T> elimination_;
};

template <class T>
void factorise(const Matrix& matrix, Pivoting pivoting, Factorisation& factors) {
    const Tree& tree = *factors.tree;
    const int threads = thread_count(tuning::cost_of_factor_entry / 10 * tree.cost.entries);
    factors.memory.resize(2 * threads);
    Job<T> job(matrix, pivoting, threads, factors);
    std::vector<std::unique_ptr<Worker<T>>> workers(threads);
    job.crew.run(tree.pieces.parent, Direction::to_root, [&](int piece, int thread) {
        if (!workers[thread]) workers[thread] = std::make_unique<Worker<T>>(job, thread);
        workers[thread]->factorise_piece(piece);
    });
    factors.delays = job.delays;
    for (const FrontFactor& front : factors.fronts) {
        const Index tiles = Panel<T>{nullptr, front.columns}.offset(tiles_for<T>(front.rows));
        factors.bytes += job.sides * tiles * sizeof(Tile<T>) + front.rows * sizeof(int) +
                         front.columns * sizeof(Pivot<T>);
    }
}

}  // namespace

Factorisation factorise_fronts(const Tree& tree, const Matrix& matrix, Pivoting pivoting,
                               bool single) {
    Factorisation factors;
    factors.tree = &tree;
    factors.fronts.resize(tree.fronts());
    factors.scale.resize(tree.size());
    for (int i = 0; i < tree.size(); ++i) factors.scale[i] = matrix.scale[tree.unknown[i]];
    try {
        (single ? factorise<float> : factorise<double>)(matrix, pivoting, factors);
        factors.solve = solver_of_fronts(single);
    } catch (const Failure& failure) {
        factors = Factorisation{};
        factors.status = failure.status;
    }
    return factors;
}

}  // namespace blockprec::BLOCKPREC_ISA
