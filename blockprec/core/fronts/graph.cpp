#include "fronts/graph.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "fronts/tuning.hpp"

namespace blockprec::fronts {
namespace {

Lists transposed(const Lists& lists) {
    Lists result;
    result.start.assign(lists.start.size(), 0);
    for (int j : lists.items) ++result.start[j + 1];
    std::partial_sum(result.start.begin(), result.start.end(), result.start.begin());
    result.items.resize(lists.items.size());
    std::vector<std::int64_t> next = result.start;
    for (int i = 0; i < lists.count(); ++i) {
        for (int j : lists[i]) result.items[next[j]++] = i;
    }
    return result;
}

// Compares checksums of the edges in both directions, which is much quicker than transposing.
bool is_symmetric(const Lists& lists) {
    std::uint64_t difference = 0;
    std::vector<std::uint64_t> code(lists.count());
    for (int i = 0; i < lists.count(); ++i) code[i] = scrambled(i);
    const auto turned = [](std::uint64_t x) { return x << 32 | x >> 32; };
    for (int i = 0; i < lists.count(); ++i) {
        std::uint64_t plain = 0, other = 0;
        for (int j : lists[i]) {
            plain += code[j];
            other += turned(code[j]);
        }
        difference += code[i] * other - turned(code[i]) * plain;
    }
    return difference == 0;
}

}  // namespace

Lists positions_by_key(const std::vector<int>& keys, int count) {
    Lists result;
    result.start.assign(static_cast<std::size_t>(count) + 1, 0);
    for (int key : keys) {
        if (key >= 0) ++result.start[key + 1];
    }
    std::partial_sum(result.start.begin(), result.start.end(), result.start.begin());
    result.items.resize(result.start.back());
    std::vector<std::int64_t> next = result.start;
    for (std::size_t i = 0; i < keys.size(); ++i) {
        if (keys[i] >= 0) result.items[next[keys[i]]++] = static_cast<int>(i);
    }
    return result;
}

int total_weight(const Graph& graph) {
    return std::accumulate(graph.weight.begin(), graph.weight.end(), 0);
}

std::vector<int> without_hubs(const Graph& graph) {
    const double limit = tuning::hub_degree * std::sqrt(graph.size());
    std::vector<int> others;
    for (int v = 0; v < graph.size(); ++v) {
        if (graph.neighbours[v].size() <= limit) others.push_back(v);
    }
    return others;
}

void symmetrise(Lists& neighbours) {
    if (is_symmetric(neighbours)) return;
    const Lists mirror = transposed(neighbours);
    Lists both;
    both.items.reserve(2 * neighbours.items.size());
    std::vector<int> seen(neighbours.count(), -1);
    for (int i = 0; i < neighbours.count(); ++i) {
        both.items.insert(both.items.end(), mirror[i].first, mirror[i].last);
        for (int j : mirror[i]) seen[j] = i;
        for (int j : neighbours[i]) {
            if (seen[j] != i) both.items.push_back(j);
        }
        both.close();
    }
    neighbours = std::move(both);
}

Graph subgraph(const Graph& graph, const std::vector<int>& vertices, std::vector<int>& scratch) {
    Graph part;
    std::size_t most_edges = 0;
    for (int v : vertices) {
        scratch[v] = static_cast<int>(part.weight.size());
        part.weight.push_back(graph.weight[v]);
        most_edges += graph.neighbours[v].size();
    }
    part.neighbours.items.reserve(most_edges);
    for (int v : vertices) {
        for (int u : graph.neighbours[v]) {
            if (scratch[u] >= 0) part.neighbours.items.push_back(scratch[u]);
        }
        part.neighbours.close();
    }
    for (int v : vertices) scratch[v] = -1;
    return part;
}

}  // namespace blockprec::fronts
