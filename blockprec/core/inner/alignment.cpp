#include "inner/alignment.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

namespace blockprec {
namespace {

constexpr int power_steps = 3;

// Power iteration, from the heaviest unknown.
void dominant(In<int32_t> members, Table<const double> X, In<double> diagonal, Out<double> mix,
              Out<double> v) {
    Index heaviest = members[0];
    double most = 0;
    for (Index i : members) {
        double weight = 0;
        for (Index c = 0; c < X.rows; ++c) weight += diagonal[i] * (X(c, i) * X(c, i));
        v[i] = 0;
        if (weight > most) {
            heaviest = i;
            most = weight;
        }
    }
    v[heaviest] = 1;
    for (int step = 0; step < power_steps; ++step) {
        double squares = 1e-300;
        for (Index c = 0; c < X.rows; ++c) {
            double total = 0;
            for (Index i : members) total += diagonal[i] * X(c, i) * v[i];
            mix[c] = total;
            squares += total * total;
        }
        for (double& coefficient : mix) coefficient /= std::sqrt(squares);
        for (Index i : members) {
            double total = 0;
            for (Index c = 0; c < X.rows; ++c) total += X(c, i) * mix[c];
            v[i] = total;
        }
    }
}

}  // namespace

void dominant_combinations(const Groups& nodes, Table<const double> X, In<double> diagonal,
                           Table<double> mix, Out<double> v) {
    parallel_for(nodes.count(), 64.0 * X.rows * X.columns, [&](Index lo, Index hi) {
        for (Index node = lo; node < hi; ++node) {
            if (nodes.size(node) > 0) dominant(nodes[node], X, diagonal, mix.row(node), v);
        }
    });
}

// A node's sign is relative to its parent until the end. Small trees go under large ones, so that
// all stay shallow.
void orient_nodes(const Links& links, Columns order, Out<double> sign, Out<bool> used) {
    std::vector<int32_t> parent(sign.size), size(sign.size, 1);
    std::iota(parent.begin(), parent.end(), 0);
    std::fill(sign.begin(), sign.end(), 1.0);
    std::fill(used.begin(), used.end(), false);
    for (Index k = 0; k < order.size; ++k) {
        check_interrupt_at(k);
        const Index link = order[k];
        int32_t i = links.a[link], j = links.b[link];
        double flip = links.cosine[link] < 0 ? -1 : 1;
        for (; parent[i] != i; i = parent[i]) flip *= sign[i];
        for (; parent[j] != j; j = parent[j]) flip *= sign[j];
        if (i == j) continue;
        if (size[i] > size[j]) std::swap(i, j);
        parent[i] = j;
        size[j] += size[i];
        sign[i] = flip;
        used[link] = true;
    }
    for (Index node = 0; node < sign.size; ++node) {
        for (int32_t& above = parent[node]; parent[above] != above; above = parent[above]) {
            sign[node] *= sign[above];
        }
    }
}

}  // namespace blockprec
