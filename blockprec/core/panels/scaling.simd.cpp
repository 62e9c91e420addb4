#include "panels/scaling.hpp"

#include <algorithm>
#include <cmath>

#include "base/threads.hpp"
#include "simd/dense.hpp"

namespace blockprec::BLOCKPREC_ISA {
namespace {

template <class T>
int scale(const double* panel, Index I, const Scaling& scaling, const Panels& L, double* work) {
    T* const S = scaling.S.as<T>().data;
    T* const S_I = S + scaling.offset[I];
    T* const S_I_transposed = scaling.S_T.as<T>().data + scaling.offset[I];
    const Index m = L.height(I);

    const Table<double> augmented{work, m, 2 * m};  // [A_II I] becomes [U U^-T]
    for (Index i = 0; i < m; ++i) {
        for (Index j = 0; j < m; ++j) {
            augmented(i, j) = panel[i * m + j];
            augmented(i, m + j) = i == j;
        }
    }
    const int status = cholesky(work, m, 2 * m, scaling.tolerance);
    const double root = std::sqrt(scaling.omega);
    for (Index i = 0; i < m; ++i) {
        for (Index j = 0; j <= i; ++j) {
            S_I[j * m + i] = S_I_transposed[i * m + j] = T(root * augmented(i, m + j));
        }
    }

    const double* source = panel + m * m;
    T* target = L.panel<T>(I);
    for (Index k = L.indptr[I]; k < L.indptr[I + 1]; ++k) {
        const Index J = L.indices[k], n = L.block_width(J);
        const T* S_J = S + scaling.offset[J];
        if (m * n == 1) {  // not worth the calls
            *target = T(*source * *S_J * *S_I);
            scaling.norms[k] = float(std::abs(*target));
        } else {
            gemm(work, m, n, 0.0, 1.0, source, m, n, S_J, n, 1);
            gemm(target, m, n, 0.0, 1.0, S_I, m, m, work, 1, m);
            scaling.norms[k] = float(std::sqrt(dot(m * n, target, target)));
        }
        source += m * n;
        target += m * n;
    }
    return status;
}

template <class T>
void unscale_group(const T* S, Index m, const int32_t* rows, Table<const double> X, double* Y) {
    const Index k = X.columns;
    for (Index i = m - 1; i >= 0; --i) {
        const T* column = S + i * m;
        const double inverse = column[i] != 0 ? 1.0 / column[i] : 0.0;
        for (Index c = 0; c < k; ++c) {
            double total = X(rows[i], c);
            for (Index j = i + 1; j < m; ++j) total -= column[j] * Y[j * k + c];
            Y[i * k + c] = total * inverse;
        }
    }
}

}  // namespace

int scale_panel(const double* panel, Index I, const Scaling& scaling, const Panels& L,
                double* work) {
    return L.data.is<float>() ? scale<float>(panel, I, scaling, L, work)
                              : scale<double>(panel, I, scaling, L, work);
}

int scale_panels(const Panels& A, In<int64_t> cuts, const Scaling& scaling, const Panels& L) {
    const Index ranges = cuts.size - 1;
    if (ranges <= 0) return definite;
    Index tallest = 0;
    for (Index I = 0; I < A.row_groups(); ++I) tallest = std::max(tallest, A.height(I));
    const double share = double(cuts[ranges] - cuts[0]) / std::max<Index>(A.row_groups(), 1);

    std::vector<int> status(ranges, definite);
    parallel_for(ranges, 8 * share * L.cost(), [&](Index lo, Index hi) {
        std::vector<double> work(2 * tallest * tallest);
        for (Index I = cuts[lo]; I < cuts[hi]; ++I) {
            const int outcome = scale_panel(A.panel<double>(I), I, scaling, L, work.data());
            status[lo] = std::max(status[lo], outcome);
        }
    });
    return *std::max_element(status.begin(), status.end());
}

void unscale(const Panels& S, In<int32_t> rows, Table<const double> X, Table<double> Y) {
    parallel_for(S.row_groups(), 4 * S.cost(), [&](Index lo, Index hi) {
        with_floats(S.data, [&](auto entries) {
            for (Index I = lo; I < hi; ++I) {
                unscale_group(entries.data + S.offset[I], S.height(I), rows.data + S.rptr[I], X,
                              Y.row(S.rptr[I]).data);
            }
        });
    });
}

}  // namespace blockprec::BLOCKPREC_ISA
