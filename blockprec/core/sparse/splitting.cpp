#include "sparse/splitting.hpp"

#include <cmath>
#include <vector>

namespace blockprec {
namespace {

// Calls `body` with a pointer to the integers, so that its inner loop does not ask for their width.
template <class Body>
BLOCKPREC_INLINE auto with_integers(Indices indices, Body body) {
    return indices.wide ? body(static_cast<const int64_t*>(indices.data))
                        : body(static_cast<const int32_t*>(indices.data));
}

template <class Integer>
int survey(const Monolithic K, const Integer* columns, Range rows, Table<int32_t> counts,
           Out<double> pivot, Out<double> beside) {
    const int32_t* const places = K.places.data;
    int seen = 0;
    for (Index row : rows) {
        for (Index field = 0; field < counts.rows; ++field) counts(field, row) = 0;
        const Index i = K.order[row];
        Index first = i, last = -1, field = 0;
        int32_t run =
            0;  // of entries in one field; a count in memory would wait for its last store
        double own = 0, others = 0;
        for (Index k : segment(K.indptr, i)) {
            const double value = K.data[k];
            if (value == 0) continue;
            const Index j = columns[k];
            if (j <= last || j >= K.order.size || !std::isfinite(value)) return seen_fault;
            if (j == i) {
                own = value;
            } else {
                others += std::abs(value);
            }
            if (places[2 * j] != field) {
                counts(field, row) += run;
                field = places[2 * j];
                run = 0;
            }
            ++run;
            first = j < first ? j : first;
            last = j;
        }
        counts(field, row) += run;
        pivot[row] = own;
        beside[row] = others;
        seen |= (first < i ? seen_lower : 0) | (last > i ? seen_upper : 0);
    }
    return seen;
}

template <class Integer>
void distribute(const Monolithic K, const Integer* columns, Range rows, In<bool> known,
                In<double> factors, In<int64_t> starts, Entries out) {
    const Index n = K.order.size, fields = (starts.size - 1) / n;
    const int32_t* const places = K.places.data;
    std::vector<Index> ends(fields);
    for (Index row : rows) {
        if (known[row]) continue;
        for (Index field = 0; field < fields; ++field) ends[field] = starts[field * n + row];
        const double factor = factors[row];
        Index field = 0, next = ends[0];
        for (Index k : segment(K.indptr, K.order[row])) {
            const double value = K.data[k];
            if (value == 0) continue;
            const int32_t* const place = places + 2 * Index(columns[k]);
            if (place[0] != field) {
                ends[field] = next;
                field = place[0];
                next = ends[field];
            }
            out.indices[next] = place[1];
            out.data[next++] = factor * value;
        }
    }
}

}  // namespace

int survey_rows(Monolithic K, Table<int32_t> counts, Out<double> pivot, Out<double> beside) {
    std::atomic<int> seen{0};
    parallel_for(K.order.size, 12.0 * K.data.size, [&](Index lo, Index hi) {
        seen |= with_integers(K.indices, [&](auto columns) {
            return survey(K, columns, {lo, hi}, counts, pivot, beside);
        });
    });
    return seen;
}

void distribute_entries(Monolithic K, In<bool> known, In<double> factors, In<int64_t> starts,
                        Entries out) {
    parallel_for(K.order.size, 12.0 * K.data.size, [&](Index lo, Index hi) {
        with_integers(K.indices, [&](auto columns) {
            distribute(K, columns, {lo, hi}, known, factors, starts, out);
        });
    });
}

}  // namespace blockprec
