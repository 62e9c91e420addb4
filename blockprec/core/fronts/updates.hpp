// The update that a front or a cell leaves, and how it is added to a later front.
//
// Its rows keep their order there. So each tile of that front takes a run of consecutive rows,
// which one instruction spreads over the lanes.
#pragma once

#include "fronts/crew.hpp"
#include "fronts/memory.hpp"
#include "fronts/tiles.hpp"
#include "fronts/tuning.hpp"

namespace blockprec::BLOCKPREC_ISA::tiled {

template <class T>
struct Update {
    Triangle<T> side[2];
    Index first, end;  // its rows in those triangles
    Index delayed;     // how many of them are pivots that were put off
    int* positions;    // of those rows
    fronts::Heap* heap;
    char* memory;
    std::size_t bytes;

    Index size() const { return end - first; }

    static Update allocate(Index first, Index end, int sides, fronts::Heap& heap) {
        Triangle<T> triangle{nullptr, tile_of<T>(first), tiles_for<T>(end)};
        const Index tiles = sides * triangle.size() + 2;  // runs are read a little beyond both ends
        const std::size_t bytes = tiles * sizeof(Tile<T>) + (end - first) * sizeof(int);
        char* memory = heap.take(bytes);
        Tile<T>* data = reinterpret_cast<Tile<T>*>(memory);
        int* positions = reinterpret_cast<int*>(data + tiles);
        Update update{{triangle, triangle}, first, end, 0, positions, &heap, memory, bytes};
        update.side[0].data = data + 1;
        update.side[1].data = data + 1 + (sides - 1) * triangle.size();
        return update;
    }

    void release() const { heap->give_back(memory, bytes); }
};

// The rows of an update, from `source` on, that go to some lanes of one tile.
template <class T>
struct Run {
    int tile, source;
    unsigned lanes;  // as bits

    BLOCKPREC_INLINE void add(const T* column, Tile<T>& target) const {
        const T* from = column + source;
#if defined(__AVX512F__)
        if constexpr (sizeof(T) == 4) {
            target += _mm512_maskz_expand_ps(__mmask16(lanes), _mm512_loadu_ps(from));
        } else {
            target += _mm512_maskz_expand_pd(__mmask8(lanes), _mm512_loadu_pd(from));
        }
#elif defined(__AVX2__)
        const __m256i order = _mm256_cvtepi8_epi32(_mm_cvtsi64_si128(spreads.of[lanes]));
        const __m256 all = _mm256_loadu_ps(reinterpret_cast<const float*>(from));
        const __m256 spread = _mm256_permutevar8x32_ps(all, order);
        target += Tile<T>(_mm256_blendv_ps(spread, __m256{}, _mm256_castsi256_ps(order)));
#else
        T* to = reinterpret_cast<T*>(&target);
        for (unsigned left = lanes; left; left &= left - 1) to[__builtin_ctz(left)] += *from++;
#endif
    }

#if defined(__AVX2__) && !defined(__AVX512F__)
    // For each set of lanes, a byte for each word of a tile: the word that it takes, or -1.
    struct Spreads {
        std::uint64_t of[1 << height<T>];
    };
    static constexpr Spreads spreads = [] {
        Spreads table{};
        for (unsigned set = 0; set < 1 << height<T>; ++set) {
            for (unsigned word = 0, taken = 0; word < 8; ++word) {
                const bool used = set >> word * 4 / sizeof(T) & 1;
                table.of[set] |= std::uint64_t(used ? taken++ : 0xff) << 8 * word;
            }
        }
        return table;
    }();
#endif
};

// The updates of one front, with their places in it.
template <class T>
class Incoming {
public:
    // `row_at` gives the front's row for a position.
    void add(const Update<T>& update, const int* row_at, Index pivots) {
        const std::size_t first_row = rows_.size();
        rows_.resize(first_row + update.size());
        Row* rows = rows_.data() + first_row;
        Index in_panel = 0;
        for (int i = 0, tile = -1; i < update.size(); ++i) {
            const int row = row_at[update.positions[i]];
            if (tile_of<T>(row) != tile) {
                tile = int(tile_of<T>(row));
                runs_.push_back({tile, int(update.first) + i, 0});
            }
            runs_.back().lanes |= 1u << lane_of<T>(row);
            rows[i] = {row, int(runs_.size()) - 1};
            in_panel += row < pivots;
        }
        items_.push_back({update, first_row, runs_.size(), in_panel});
    }

    // Adds the columns that belong to pivots.
    void add_to(Panel<T> panel, int s, fronts::Crew& crew) const {
        for (const Item& item : items_) add_columns(panel, item, s, 0, item.in_panel, crew);
    }

    // Adds the other columns.
    void add_to(Triangle<T> border, int s, fronts::Crew& crew) const {
        for (const Item& item : items_) {
            add_columns(border, item, s, item.in_panel, item.update.size(), crew);
        }
    }

    void release() {
        for (const Item& item : items_) item.update.release();
        items_.clear();
        rows_.clear();
        runs_.clear();
    }

private:
    struct Row {
        int in_front, run;
    };
    struct Item {
        Update<T> update;
        std::size_t first_row, end_of_runs;
        Index in_panel;
    };

    template <class Target>
    void add_columns(const Target& front, const Item& item, int s, Index first, Index end,
                     fronts::Crew& crew) const {
        const auto add_range = [&](Index lo, Index hi) {
            const Target target = front;
            const Triangle<T> source = item.update.side[s];
            const Row* rows = rows_.data() + item.first_row;
            const Run<T>*runs = runs_.data(), *last = runs + item.end_of_runs;
            const Index offset = item.update.first;
            for (Index j = lo; j < hi; ++j) {
                const T* column = reinterpret_cast<const T*>(source.at(0, offset + j));
                const Row row = rows[j];
                for (const Run<T>* run = runs + row.run; run < last; ++run) {
                    run->add(column, *target.at(run->tile, row.in_front));
                }
            }
        };
        const Index count = end - first, length = item.update.size() - (first + end) / 2;
        const Index parts = Index(count * length / fronts::tuning::shared_entries);
        if (parts < 2) return add_range(first, end);
        crew.share(parts, [&](Index part) {
            add_range(first + count * part / parts, first + count * (part + 1) / parts);
        });
    }

    std::vector<Item> items_;
    std::vector<Row> rows_;
    std::vector<Run<T>> runs_;
};

}  // namespace blockprec::BLOCKPREC_ISA::tiled
