// A matrix of panels times vectors, where a multigrid cycle spends its time.
#pragma once

#include "base/dispatch.hpp"
#include "panels/panels.hpp"

namespace blockprec {

constexpr int bundle = 4;  // vectors that one pass over a matrix serves; their sums fill registers
constexpr int max_terms = 3;

// y = alpha A x + the terms.
struct Product {
    struct Term {
        double factor;
        const double* vector;
    };

    double* y;
    double alpha;
    const double* x;
    int term_count = 0;
    Term terms[max_terms] = {};

    BLOCKPREC_INLINE In<Term> used_terms() const { return {terms, term_count}; }

    // A vector whose factor is zero is never read.
    BLOCKPREC_INLINE void add_term(double factor, const double* vector) {
        if (factor != 0) terms[term_count++] = {factor, vector};
    }
};

BLOCKPREC_PER_ISA(
    // Up to `bundle` products on the row groups lo..hi, one group after another. With x = y that is
    // a triangular solve.
    void multiply_panels(const Panels& A, Index lo, Index hi, const Product* products, int count);

    // y = the terms alone, on the entries lo..hi.
    void sum_terms(Index lo, Index hi, const Product& product);)

}  // namespace blockprec
