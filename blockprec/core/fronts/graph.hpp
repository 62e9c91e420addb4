// Lists of integers, and graphs that are made of them.
#pragma once

#include <cstdint>
#include <vector>

namespace blockprec::fronts {

// A view of consecutive integers in memory, for range-based loops.
struct Slice {
    const int* first;
    const int* last;

    const int* begin() const { return first; }
    const int* end() const { return last; }
    int size() const { return static_cast<int>(last - first); }
};

// Lists of integers, one after another.
struct Lists {
    std::vector<std::int64_t> start{0};
    std::vector<int> items;

    int count() const { return static_cast<int>(start.size()) - 1; }
    Slice operator[](int i) const { return {items.data() + start[i], items.data() + start[i + 1]}; }

    // Ends the list that the last items were appended to.
    void close() { start.push_back(static_cast<std::int64_t>(items.size())); }
};

// A number that looks random, for checksums of sets. This is the mixing step of SplitMix64.
inline std::uint64_t scrambled(std::uint64_t x) {
    x += 0x9e3779b97f4a7c15ULL;
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9ULL;
    x = (x ^ x >> 27) * 0x94d049bb133111ebULL;
    return x ^ x >> 31;
}

// For each of `count` keys, the positions in `keys` that hold it. Negative keys are left out.
Lists positions_by_key(const std::vector<int>& keys, int count);

// An undirected graph without loops. A vertex weighs as much as it has unknowns.
struct Graph {
    Lists neighbours;
    std::vector<int> weight;

    int size() const { return neighbours.count(); }
};

int total_weight(const Graph& graph);

// The vertices that do not have a great many neighbours.
std::vector<int> without_hubs(const Graph& graph);

// The graph of a matrix, with one vertex for each group of unknowns.
struct GroupGraph {
    Graph graph;
    Lists members;
};

// Adds the edges that are listed at one end only.
void symmetrise(Lists& neighbours);

// The graph on `vertices`, numbered as they are listed. `scratch` holds -1 for every vertex of
// `graph`, before and after.
Graph subgraph(const Graph& graph, const std::vector<int>& vertices, std::vector<int>& scratch);

}  // namespace blockprec::fronts
