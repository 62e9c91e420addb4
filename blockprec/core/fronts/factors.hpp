// The multifrontal factorisation P S A S P^T = L D U^T, and solves with it.
//
// S is a given scaling. L and U are unit lower triangular, and are the same if A is symmetric. D
// has blocks of order one and two. P is the tree's order, but a pivot that is too small is put off,
// if need be to a later front (Duff and Reid, 1983).
#pragma once

#include "base/arrays.hpp"
#include "base/dispatch.hpp"
#include "fronts/memory.hpp"
#include "fronts/tree.hpp"
#include "sparse/structures.hpp"

namespace blockprec::fronts {

// The sum of sign V^T W over cells. A cell's V and W have `rank` rows each, from `start` on, and a
// column for each of its unknowns. Unknown i is row i - offset of the matrix, if there is one.
struct Shares {
    Indices ptr;
    Columns unknowns;
    Indices start, rank;
    In<double> V, W;
    double sign;
    Index offset;

    Index count() const { return rank.size; }
};

// S (sparse + cells) S + shift, where S and the shift are diagonal. The shift may be empty.
struct Matrix {
    Sparse sparse;
    Shares cells;
    In<double> scale, shift;
    bool symmetric;
};

struct Pivoting {
    bool definite;       // take the pivots as they come, and fail on one below `threshold`
    double threshold;    // otherwise, the least ratio of a pivot to the entries that it divides
    double spare_bytes;  // how much the pivots that are put off may add to the factors
};

enum class Status { done, singular, not_definite, no_pivots, other_pattern };

// Thrown on any thread to end a factorisation.
struct Failure {
    Status status;
};

// A row of D or of its inverse. A block of order one is its own partner, with nothing beside it.
template <class T>
struct Pivot {
    T diagonal, beside;
    int partner;
};

struct FrontFactor {
    void* panel[2];  // the columns of L and of U
    void* inverse;   // of D
    int* places;     // of the rows, in the vector of a solve
    int rows, columns;
    int pivots;  // the other columns were put off
};

struct Factorisation {
    // x and b have one row for each right-hand side.
    using Solve = void(const Factorisation&, Table<const double> b, Table<double> x,
                       bool transposed);

    Factorisation() = default;
    Factorisation(Factorisation&&) = default;
    Factorisation& operator=(Factorisation&&) = default;

    const Tree* tree = nullptr;
    Status status = Status::done;
    std::vector<FrontFactor> fronts;
    std::vector<double> scale;  // by position
    std::vector<std::unique_ptr<Arena>> memory;
    double bytes = 0;
    bool single = false;     // whether the numbers are float32
    Index delays = 0;        // how often a pivot went on to the next front
    Solve* solve = nullptr;  // for the precision and the instruction set that laid out the panels
};

// The number of negative eigenvalues of a symmetric matrix, which is that of its D.
template <class T>
Index negative_pivots(const Factorisation& factors) {
    Index count = 0;
    for (const FrontFactor& front : factors.fronts) {
        const auto* inverse = static_cast<const Pivot<T>*>(front.inverse);
        for (int i = 0; i < front.pivots; ++i) {
            const Pivot<T>&own = inverse[i], &other = inverse[own.partner];
            const bool mixed =
                own.partner != i && own.diagonal * other.diagonal < own.beside * other.beside;
            count += mixed ? i < own.partner : own.diagonal < 0;
        }
    }
    return count;
}

}  // namespace blockprec::fronts

namespace blockprec {

BLOCKPREC_PER_ISA(
    fronts::Factorisation factorise_fronts(const fronts::Tree& tree, const fronts::Matrix& matrix,
                                           fronts::Pivoting pivoting, bool single);
    fronts::Factorisation::Solve* solver_of_fronts(bool single);)

}  // namespace blockprec
