// The elimination of the pivots of one front.
//
// A candidate's column is brought up to date in scratch space. If its pivot is too small, the front
// is therefore unchanged, and the candidate goes to the back of the queue.
#pragma once

#include <cmath>
#include <limits>

#include "fronts/factors.hpp"
#include "fronts/product.hpp"

namespace blockprec::BLOCKPREC_ISA::tiled {

using fronts::Failure;
using fronts::Pivot;
using fronts::Status;

template <class T>
struct Front {
    Panel<T> side[2];  // the same twice if it is symmetric
    int sides;
    Index rows, columns;
    int* positions;     // of the rows
    Pivot<T>* inverse;  // of D

    Index tiles() const { return tiles_for<T>(rows); }
};

// Space that a thread keeps from front to front.
template <class T>
class Scratch {
public:
    Tile<T>* at_least(Index tiles) {
        if (tiles > size_) {
            size_ = 2 * tiles;
            pages_ = std::make_unique<fronts::Pages>(size_ * sizeof(Tile<T>));
        }
        return reinterpret_cast<Tile<T>*>(pages_->data());
    }

private:
    std::unique_ptr<fronts::Pages> pages_;
    Index size_ = -1;
};

template <class T>
class Elimination {
public:
    Elimination(fronts::Pivoting pivoting, fronts::Crew& crew) : pivoting_(pivoting), crew_(crew) {}

    // Returns the number of pivots. Their columns come first, and those left over are up to date.
    Index run(const Front<T>& front) {
        front_ = front;
        done_ = applied_ = 0;
        threshold_ = T(pivoting_.threshold);
        D_.resize(front.columns);
        const Index width = tuning::strip + 1, size = width * front.tiles();
        Tile<T>* space = strip_space_.at_least(front.sides * size);
        unscaled_[0] = {space, width};
        unscaled_[1] = {space + (front.sides - 1) * size, width};
        for (end_ = 0; end_ < front.columns;) {
            const Index first = done_;
            end_ = std::min(front.columns, end_ + tuning::window);
            eliminate_window();
            for (int s = 0; s < front.sides; ++s) {
                update(front.side[s], s,
                       {first, done_ - first, end_, front.columns, front.tiles()});
            }
        }
        if (front.rows == front.columns) finish_root();
        return done_;
    }

    // Sets one side of the update that the front leaves.
    void write_update(Triangle<T> C, int s) {
        Index from = 0;
        do {
            const Index depth = std::min<Index>(tuning::product_depth, done_ - from);
            update(C, s, {from, depth, front_.columns, front_.rows, front_.tiles(), from == 0});
            from += depth;
        } while (from < done_);
        for (Index j = done_; j < front_.columns; ++j) {
            for (Index t = tile_of<T>(j); t < front_.tiles(); ++t) {
                *C.at(t, j) = *front_.side[s].at(t, j);
            }
        }
    }

private:
    // Blocks of order two are a second choice, since most small pivots grow when others are taken.
    void eliminate_window() {
        for (bool pairs = false; done_ < end_; pairs = true) {
            const Index before = done_;
            for (Index untried = end_; done_ < untried;) {
                if (done_ - applied_ >= tuning::strip) apply_strip();
                if (!take_single() && !(pairs && take_pair())) exchange(done_, --untried);
            }
            if (pairs && done_ == before) break;
        }
        apply_strip();
    }

    // Nothing can be put off any more. A symmetric front always has a sound pivot, but another may
    // need worse ones, and the caller must then test the factors.
    void finish_root() {
        while (done_ < end_) {
            threshold_ /= 16;
            if (threshold_ < std::numeric_limits<T>::epsilon()) throw Failure{Status::no_pivots};
            eliminate_window();
        }
    }

    bool take_single() {
        const Index k = done_;
        T d = 0, largest[2];
        for (int s = 0; s < front_.sides; ++s) largest[s] = fetch_column(s, k, d);
        const T column = largest[0], row = largest[front_.sides - 1];
        const T smaller = std::min(column, row), size = std::abs(d);
        if (pivoting_.definite) {
            if (!(d >= threshold_)) throw Failure{Status::not_definite};
        } else if (!(size >= std::numeric_limits<T>::min() && std::isfinite(size))) {
            if (smaller == 0 || !std::isfinite(size)) throw Failure{Status::singular};
            return false;
        } else if (size < threshold_ * smaller * std::min<T>(1, std::max(column, row))) {
            // The matrix has entries near one, so a column of small ones can add only little.
            return false;
        }
        const T inverse = 1 / d;
        for (int s = 0; s < front_.sides; ++s) {
            const Panel<T> panel = front_.side[s];
            const Strip<T> unscaled = unscaled_[s];
            const Index slot = k - applied_, tiles = front_.tiles();
            for (Index t = tile_of<T>(k); t < tiles; ++t) {
                *panel.at(t, k) = *unscaled.at(t, slot) * inverse;
            }
        }
        D_[k] = {d, 0, int(k)};
        front_.inverse[k] = {inverse, 0, int(k)};
        ++done_;
        return true;
    }

    // Follows a failure of `take_single`, whose column it uses.
    bool take_pair() {
        const Index k = done_, slot = k - applied_;
        Index partner = k;
        T strongest = 0;
        for (Index i = k + 1; i < end_; ++i) {
            const T strength = std::abs(unscaled_[0](i, slot) * unscaled_[1](i, slot));
            if (strength > strongest) partner = i, strongest = strength;
        }
        if (partner == k) return false;
        exchange(k + 1, partner);
        T a = 0, d = 0, first[2], second[2];  // the block is [a b; c d]
        const T b = unscaled_[1](k + 1, slot), c = unscaled_[0](k + 1, slot);
        for (int s = 0; s < front_.sides; ++s) {
            first[s] = fetch_column(s, k, a, 1);
            second[s] = fetch_column(s, k + 1, d);
        }
        const double determinant = double(a) * d - double(b) * c;
        const T off[2] = {T(-b / determinant), T(-c / determinant)};
        const T top = T(d / determinant), bottom = T(a / determinant);
        bool sound = false;
        for (int s = 0; s < front_.sides; ++s) {
            const T left = first[s] * std::abs(top) + second[s] * std::abs(off[1 - s]);
            const T right = first[s] * std::abs(off[s]) + second[s] * std::abs(bottom);
            sound |= threshold_ * left <= 1 && threshold_ * right <= 1;
        }
        if (!sound || std::abs(determinant) < 0.5 * strongest) {  // or else the inverse is noise
            exchange(k + 1, partner);
            return false;
        }
        for (int s = 0; s < front_.sides; ++s) {
            *front_.side[s].at(tile_of<T>(k), k) = Tile<T>{};
            for (Index t = tile_of<T>(k + 1); t < front_.tiles(); ++t) {
                const Tile<T> x = *unscaled_[s].at(t, slot), y = *unscaled_[s].at(t, slot + 1);
                *front_.side[s].at(t, k) = x * top + y * off[1 - s];
                *front_.side[s].at(t, k + 1) = x * off[s] + y * bottom;
            }
        }
        D_[k] = {a, b, int(k + 1)};
        D_[k + 1] = {d, c, int(k)};
        front_.inverse[k] = {top, off[0], int(k + 1)};
        front_.inverse[k + 1] = {bottom, off[1], int(k)};
        done_ += 2;
        return true;
    }

    // Puts column j of a side into the strip, as the pivots so far leave it, with zeros down to
    // `skipped` rows below the diagonal. Returns its largest entry.
    T fetch_column(int s, Index j, T& diagonal, Index skipped = 0) {
        const Index top = tile_of<T>(j), tiles = front_.tiles(), slot = j - applied_;
        for (Index t = top; t < tiles; t += 4) {
            if (tiles - t >= 4) fetch_tiles<4>(s, j, t);
            if (tiles - t == 3) fetch_tiles<3>(s, j, t);
            if (tiles - t == 2) fetch_tiles<2>(s, j, t);
            if (tiles - t == 1) fetch_tiles<1>(s, j, t);
        }
        const Strip<T> strip = unscaled_[s];
        diagonal = strip(j, slot);
        *strip.at(top, slot) = below_lane<T>(*strip.at(top, slot), lane_of<T>(j));
        if (skipped) strip(j + 1, slot) = 0;
        Tile<T> high{}, low{};
        for (Index t = top; t < tiles; ++t) {
            high = larger(high, *strip.at(t, slot));
            low = larger(low, -*strip.at(t, slot));
        }
        return largest_lane<T>(larger(high, low));
    }

    template <int count>
    BLOCKPREC_INLINE void fetch_tiles(int s, Index j, Index first) {
        const Tile<T>* L[count];
        Tile<T> sum[count];
        const Index slot = j - applied_, depth = done_ - applied_;
        BLOCKPREC_UNROLL
        for (int t = 0; t < count; ++t) {
            L[t] = front_.side[s].at(first + t, applied_);
            sum[t] = L[t][slot];
        }
        const T* row = &unscaled_[1 - s](j, 0);
        for (Index l = 0; l < depth; ++l) {
            BLOCKPREC_UNROLL
            for (int t = 0; t < count; ++t) sum[t] -= L[t][l] * row[l * height<T>];
        }
        const Strip<T> strip = unscaled_[s];
        BLOCKPREC_UNROLL
        for (int t = 0; t < count; ++t) *strip.at(first + t, slot) = sum[t];
    }

    // Exchanges two candidates, a <= b, as rows and as columns.
    void exchange(Index a, Index b) {
        if (a == b) return;
        std::swap(front_.positions[a], front_.positions[b]);
        const auto swap_rows = [](T* x, T* y, Index count) {
            for (Index j = 0; j < count; ++j) std::swap(x[j * height<T>], y[j * height<T>]);
        };
        for (int s = 0; s < front_.sides; ++s) {
            const Panel<T> F = front_.side[s], mirror = front_.side[1 - s];
            swap_rows(&F(a, 0), &F(b, 0), a);
            swap_rows(&unscaled_[s](a, 0), &unscaled_[s](b, 0), done_ - applied_ + 1);
            std::swap(F(a, a), F(b, b));
            for (Index i = a + 1; i < b; ++i) std::swap(F(i, a), mirror(b, i));
            const Index next = tile_of<T>(b) + 1;
            for (Index i = b + 1; i < next * height<T>; ++i) std::swap(F(i, a), F(i, b));
            for (Index t = next; t < front_.tiles(); ++t) std::swap(*F.at(t, a), *F.at(t, b));
        }
        std::swap(front_.side[0](b, a), front_.side[1](b, a));
    }

    void apply_strip() {
        const Extent extent{applied_, done_ - applied_, done_, end_, front_.tiles()};
        for (int s = 0; s < front_.sides && extent.depth; ++s) {
            subtract_product(front_.side[s], front_.side[s], unscaled_[1 - s], extent, crew_);
        }
        applied_ = done_;
    }

    // Subtracts some pivots' share of L D U^T from side 0, or of its transpose from side 1.
    template <class Target>
    void update(Target C, int s, const Extent& extent) {
        if (extent.first >= extent.end) return;
        const Index top = tile_of<T>(extent.first), end = tiles_for<T>(extent.end);
        const Strip<T> B{product_space_.at_least(end * extent.depth), extent.depth};
        const auto scale_rows = [&](Index lo, Index hi) {
            const Pivot<T>* D = D_.data();
            for (Index t = lo; t < hi; ++t) {
                const Tile<T>* other = front_.side[1 - s].at(t);
                Tile<T>* out = B.at(t);
                for (Index l = extent.from, last = l + extent.depth; l < last; ++l) {
                    Tile<T> sum = other[l] * D[l].diagonal;
                    if (const int k = D[l].partner; k != l) sum += other[k] * D[s ? k : l].beside;
                    *out++ = sum;
                }
            }
        };
        const Index parts =
            Index((end - top) * height<T> * extent.depth / tuning::shared_entries) + 1;
        crew_.share(parts, [&](Index part) {
            scale_rows(top + (end - top) * part / parts, top + (end - top) * (part + 1) / parts);
        });
        subtract_product(C, front_.side[s], B, extent, crew_);
    }

    const fronts::Pivoting pivoting_;
    fronts::Crew& crew_;
    Front<T> front_;
    Index done_;     // pivots so far
    Index applied_;  // those that have updated the window; the others are the strip
    Index end_;      // of the window
    T threshold_;
    std::vector<Pivot<T>> D_;
    Strip<T> unscaled_[2];  // the strip's columns of L D and of U D^T
    Scratch<T> strip_space_, product_space_;
};

}  // namespace blockprec::BLOCKPREC_ISA::tiled
