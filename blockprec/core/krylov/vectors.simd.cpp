#include "krylov/vectors.hpp"

#include <algorithm>
#include <vector>

#include "base/threads.hpp"
#include "simd/dense.hpp"
#include "simd/strip.hpp"

namespace blockprec::BLOCKPREC_ISA {
namespace {

constexpr Index chunk = 1536;  // entries; so many of twenty vectors stay in the second-level cache

Index chunk_count(Index size) { return (size + chunk - 1) / chunk; }

// Adds up the sums that body(first, end, sum) sets for the chunks of a vector. The work is like
// reading so many `vectors`.
double sum_of_chunks(Index size, Index vectors, Callback<Index, Index, double&> body) {
    std::vector<double> sums(chunk_count(size));
    parallel_for(sums.size(), 8.0 * vectors * size, [&](Index lo, Index hi) {
        for (Index c = lo; c < hi; ++c) body(c * chunk, std::min(size, (c + 1) * chunk), sums[c]);
    });
    double total = 0;
    for (double part : sums) total += part;
    return total;
}

double squares(const double* x, Index first, Index end) {
    return dot(end - first, x + first, x + first);
}

// w += the sum of c[k] times row k of V, on n entries.
template <int ROWS>
void add_rows(const double* V, Index stride, const double* c, Index n, double* w) {
    double factors[ROWS];
    std::copy_n(c, ROWS, factors);
    for (Index i = 0; i < n; i += lanes) {
        const Index count = std::min<Index>(lanes, n - i);
        Vec total{};
        BLOCKPREC_UNROLL
        for (int k = 0; k < ROWS; ++k) {
            const double* entries = V + k * stride + i;
            total += factors[k] * (count == lanes ? load(entries) : load(entries, count));
        }
        if (count == lanes) {
            store(w + i, load(w + i) + total);
        } else {
            store(w + i, load(w + i, count) + total, count);
        }
    }
}

}  // namespace

void multiply_entries(In<double> x, In<double> y, double factor, Out<double> out) {
    parallel_for(x.size, 16.0 * x.size, [&](Index lo, Index hi) {
        const double a = factor;
        const double *left = x.data, *right = y.data;
        double* result = out.data;
        for (Index i = lo; i < hi; ++i) result[i] = a * left[i] * right[i];
    });
}

double inner_product(In<double> x, In<double> y) {
    return sum_of_chunks(x.size, 2, [&](Index first, Index end, double& sum) {
        sum = dot(end - first, x.data + first, y.data + first);
    });
}

double scaled_squares(In<double> x, In<double> scale, int power) {
    return sum_of_chunks(x.size, 4, [&](Index first, Index end, double& sum) {
        const double *value = x.data + first, *size = scale.data + first;
        const Index count = end - first;
        double part[chunk];
        if (power == 1) {
            for (Index i = 0; i < count; ++i) part[i] = value[i] * size[i];
        } else if (power == -1) {
            for (Index i = 0; i < count; ++i) part[i] = value[i] / size[i];
        } else {
            for (Index i = 0; i < count; ++i) part[i] = value[i] / (size[i] * size[i]);
        }
        sum = squares(part, 0, count);
    });
}

double add_and_dot(Out<double> y, double factor, In<double> x, In<double> z) {
    return sum_of_chunks(y.size, 3, [&](Index first, Index end, double& sum) {
        add_multiple(end - first, factor, x.data + first, y.data + first);
        sum = dot(end - first, y.data + first, z.data + first);
    });
}

void project(Table<const double> V, Out<double> w, In<double> left, In<double> right,
             Out<double> out) {
    const Index chunks = chunk_count(w.size);
    std::vector<double> sums(chunks * V.rows);
    parallel_for(chunks, 8.0 * (V.rows + 2) * w.size, [&](Index lo, Index hi) {
        const In<double> a = left, b = right;
        const Out<double> x = w;
        for (Index c = lo; c < hi; ++c) {
            const Index first = c * chunk, end = std::min(x.size, first + chunk);
            if (a.size) {
                for (Index i = first; i < end; ++i) x[i] = a[i] * b[i];
            }
            row_dots(sums.data() + c * V.rows, V.rows, V.data + first, V.columns, end - first,
                     x.data + first);
        }
    });
    std::fill(out.begin(), out.end(), 0.0);
    for (Index c = 0; c < chunks; ++c) {
        for (Index k = 0; k < V.rows; ++k) out[k] += sums[c * V.rows + k];
    }
}

double add_combination(Table<const double> V, In<double> c, Out<double> w) {
    constexpr int together = 4;  // more streams at once would defeat the prefetcher
    return sum_of_chunks(w.size, V.rows, [&](Index first, Index end, double& sum) {
        double* const target = w.data + first;
        const Index count = end - first;
        Index k = 0;
        for (; k + together <= V.rows; k += together) {
            add_rows<together>(&V(k, first), V.columns, &c[k], count, target);
        }
        if (k < V.rows) {
            with_constant<together - 1>(V.rows - k, [&](auto rows) {
                add_rows<rows>(&V(k, first), V.columns, &c[k], count, target);
            });
        }
        sum = squares(w.data, first, end);
    });
}

double advance_minres(const MinresDirection& direction, Out<double> v, Out<double> z, double scale,
                      const ResidualUpdate& residual) {
    return sum_of_chunks(v.size, 7, [&](Index first, Index end, double& sum) {
        // Copies, which the compiler knows that no store can change.
        const MinresDirection d = direction;
        const auto [r, keep, gain] = residual;
        const Out<double> v_new = v, z_new = z;
        const double over_rho = 1 / d.rho, factor = scale;
        for (Index i = first; i < end; ++i) {
            d.w_old[i] = (d.z[i] - d.far_entry * d.w_old[i] - d.near_entry * d.w[i]) * over_rho;
            d.x[i] += d.step * d.w_old[i];
        }
        for (Index i = first; i < end; ++i) {
            v_new[i] *= factor;
            z_new[i] *= factor;
            r[i] = keep * r[i] + gain * v_new[i];
        }
        sum = squares(r.data, first, end);
    });
}

double advance_gmres(Out<double> w, double scale, In<double> unweight, Out<double> v,
                     const ResidualUpdate& residual) {
    return sum_of_chunks(w.size, 4, [&](Index first, Index end, double& sum) {
        const auto [r, keep, gain] = residual;
        const Out<double> weighted = w, plain = v;
        const In<double> inverse_weight = unweight;
        const double factor = scale;
        for (Index i = first; i < end; ++i) {
            weighted[i] *= factor;
            plain[i] = weighted[i] * inverse_weight[i];
            r[i] = keep * r[i] + gain * plain[i];
        }
        sum = squares(r.data, first, end);
    });
}

}  // namespace blockprec::BLOCKPREC_ISA
