#include "inner/ilu.hpp"

#include <algorithm>
#include <cmath>

#include "simd/dense.hpp"
#include "sparse/structures.hpp"

namespace blockprec::BLOCKPREC_ISA {
namespace {

double* room(std::vector<double>& work, Index size) {
    if (Index(work.size()) < size) work.resize(size);
    return work.data();
}

// X = the inverse of A, which is destroyed, by Gauss-Jordan elimination on columns.
void invert(double* A, Index m, double tolerance, double* X) {
    std::fill_n(X, m * m, 0.0);
    for (Index j = 0; j < m; ++j) X[j * m + j] = 1;
    for (Index j = 0; j < m; ++j) {
        Index best = j;
        for (Index l = j + 1; l < m; ++l) {
            if (std::abs(A[l * m + j]) > std::abs(A[best * m + j])) best = l;
        }
        const double pivot = A[best * m + j], scale = std::abs(pivot) > tolerance ? 1 / pivot : 1;
        for (double* M : {A, X}) {
            for (Index i = 0; i < m; ++i) {
                const double scaled = M[best * m + i] * scale;
                M[best * m + i] = M[j * m + i];
                M[j * m + i] = scaled;
            }
        }
        for (Index l = 0; l < m; ++l) {
            if (l == j) continue;
            const double factor = A[l * m + j];
            for (Index i = 0; i < m; ++i) {
                A[l * m + i] -= factor * A[j * m + i];
                X[l * m + i] -= factor * X[j * m + i];
            }
        }
    }
}

void eliminate(const Panels A, In<double> shift, double tolerance, const IncompleteFactors& factors,
               Range groups) {
    const Panels L = factors.L, U = factors.U;
    std::vector<double> panel_room, inverse_room;
    BlockFinder position(A);
    for (Index I : groups) {
        const Index m = A.height(I);
        double* const panel = room(panel_room, A.panel_size(I));
        std::copy_n(A.panel<float>(I), A.panel_size(I), panel);
        position.select(I);
        double* block = panel;
        for (Index J : L.blocks(I)) {
            const Index n = A.height(J);
            const float* upper = U.panel<float>(J);
            for (Index K : U.blocks(J)) {
                const Index at = position[K], width = A.height(K);
                if (at >= 0 && m * n * width == 1) {
                    panel[at] -= *block * *upper;
                } else if (at >= 0) {
                    gemm(panel + at, m, width, 1.0, -1.0, block, m, n, upper, 1, n);
                }
                upper += n * width;
            }
            block += m * n;
        }

        require(position[I] == block - panel, "a diagonal block is missing or out of order");
        double* const inverse = room(inverse_room, m * m);
        for (Index i = 0; i < m; ++i) block[i * m + i] += shift[I];
        invert(block, m, tolerance, inverse);
        std::copy_n(inverse, m * m, factors.D_inverse.panel<float>(I));
        gemm(L.panel<float>(I), m, L.panel_width(I), 0.0, 1.0, inverse, m, m, panel, 1, m);
        gemm(U.panel<float>(I), m, U.panel_width(I), 0.0, 1.0, inverse, m, m, block + m * m, 1, m);
        check_interrupt_at(I);
    }
}

// B = the diagonal block of A, or of C + D D^T with D in the scaled velocities.
void block_to_balance(const Panels& R, const Panels& S, In<bool> is_pressure, Index I, double* B,
                      std::vector<double>& work) {
    const Index m = R.height(I);
    const double* block = R.panel<double>(I);
    std::fill_n(B, m * m, 0.0);
    for (Index J : R.blocks(I)) {
        const Index n = R.height(J);
        if (J == I) {
            add_multiple(m * m, is_pressure[I] ? -1.0 : 1.0, block, B);
        } else if (is_pressure[I] && !is_pressure[J]) {
            double* const D = room(work, m * n);
            gemm(D, m, n, 0.0, 1.0, block, m, n, S.panel<float>(J), n, 1);
            gemm(B, m, m, 1.0, 1.0, D, m, n, D, m, 1);
        }
        block += m * n;
    }
}

bool row_is_empty(const Panels& R, Index I, Index i) {
    for (Index j = 0; j < R.panel_width(I); ++j) {
        if (R.panel<double>(I)[j * R.height(I) + i] != 0) return false;
    }
    return true;
}

// Sets the lower triangle S so that S sym(B) S^T = I. Returns whether that was possible.
bool inverse_root(const double* B, Index m, bool may_be_singular, double tolerance, float* S,
                  std::vector<double>& work) {
    const Table<double> augmented{room(work, 2 * m * m), m, 2 * m};
    for (Index i = 0; i < m; ++i) {
        for (Index j = 0; j < m; ++j) {
            augmented(i, j) = (B[i * m + j] + B[j * m + i]) / 2;
            augmented(i, m + j) = i == j;
        }
    }
    const int status = cholesky(augmented.data, m, 2 * m, tolerance);
    if (status == definite || (may_be_singular && status == singular)) {
        for (Index j = 0; j < m; ++j) {
            for (Index i = j; i < m; ++i) S[j * m + i] = float(augmented(i, m + j));
        }
        return true;
    }
    for (Index i = 0; i < m; ++i) {  // Newton's linearisation can make a block indefinite
        const double size = std::abs(B[i * m + i]);
        if (!(size > 0)) return false;
        S[i * m + i] = float(1 / std::sqrt(size));
    }
    return true;
}

}  // namespace

void incomplete_lu(const Panels& A, In<double> shift, In<int64_t> cuts, double tolerance,
                   const IncompleteFactors& factors) {
    parallel_for(cuts.size - 1, 8 * A.cost(), [&](Index lo, Index hi) {
        eliminate(A, shift, tolerance, factors, {cuts[lo], cuts[hi]});
    });
}

bool balancing_blocks(const Panels& R, const Panels& S, In<bool> is_pressure, bool pressures,
                      double tolerance) {
    std::atomic<bool> possible{true};
    parallel_for(R.row_groups(), R.cost(), [&](Index lo, Index hi) {
        std::vector<double> block_room, work;
        for (Index I = lo; I < hi; ++I) {
            if (is_pressure[I] != pressures) continue;
            const Index m = R.height(I);
            double* const B = room(block_room, m * m);
            block_to_balance(R, S, is_pressure, I, B, work);
            for (Index i = 0; i < m; ++i) {
                if (B[i * m + i] == 0 && !row_is_empty(R, I, i)) possible = false;
            }
            // A singular block of pressures holds a null vector, which S leaves out.
            if (!inverse_root(B, m, pressures, tolerance, S.panel<float>(I), work))
                possible = false;
        }
    });
    return possible;
}

void balance(const Panels& R, const Panels& S, const Panels& K) {
    parallel_for(R.row_groups(), 4 * R.cost(), [&](Index lo, Index hi) {
        std::vector<double> work;
        for (Index I = lo; I < hi; ++I) {
            const Index m = R.height(I);
            double* block = room(work, R.panel_size(I));
            gemm(block, m, R.panel_width(I), 0.0, 1.0, S.panel<float>(I), m, m, R.panel<double>(I),
                 1, m);
            float* target = K.panel<float>(I);
            for (Index J : R.blocks(I)) {
                const Index n = R.height(J);
                if (m * n == 1) {
                    *target = float(*block * *S.panel<float>(J));
                } else {
                    gemm(target, m, n, 0.0, 1.0, block, m, n, S.panel<float>(J), n, 1);
                }
                block += m * n;
                target += m * n;
            }
        }
    });
}

}  // namespace blockprec::BLOCKPREC_ISA
