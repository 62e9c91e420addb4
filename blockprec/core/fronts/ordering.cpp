#include "fronts/ordering.hpp"

#include <numeric>

#include "base/threads.hpp"
#include "fronts/separator.hpp"
#include "fronts/tuning.hpp"

namespace blockprec::fronts {
namespace {

struct Part {
    Graph graph;
    std::vector<int> vertices;  // their numbers in the whole graph
};

// Gives the separator of a graph its stage, and returns the two sides.
void cut(const Graph& graph, const std::vector<int>& vertices, int stage, std::vector<int>& stages,
         Part* halves) {
    if (graph.size() < tuning::smallest_part) return;
    const std::vector<Side> side = bisect(graph);
    std::vector<int> scratch(graph.size(), -1), on_side[3];
    for (int v = 0; v < graph.size(); ++v) on_side[side[v]].push_back(v);
    if (on_side[left].empty() || on_side[right].empty()) return;
    for (int v : on_side[separator]) stages[vertices[v]] = stage;
    for (Side half : {left, right}) {
        if (stage == 1) return;
        halves[half].graph = subgraph(graph, on_side[half], scratch);
        for (int v : on_side[half]) halves[half].vertices.push_back(vertices[v]);
    }
}

// The stage at which each vertex is eliminated: 0 within the parts, and `depth` for the first cut.
std::vector<int> stages_of_dissection(const Graph& graph, int depth) {
    std::vector<int> stages(graph.size(), 0), all(graph.size());
    if (depth == 0) return stages;
    std::iota(all.begin(), all.end(), 0);
    std::vector<Part> parts(2);
    cut(graph, all, depth, stages, parts.data());
    const int threads = thread_count(1000.0 * graph.neighbours.items.size());
    for (int stage = depth - 1; stage > 0; --stage) {
        std::vector<Part> halves(2 * parts.size());
        parallel_tasks(parts.size(), threads, [&](Index p) {
            cut(parts[p].graph, parts[p].vertices, stage, stages, &halves[2 * p]);
        });
        parts = std::move(halves);
    }
    return stages;
}

// Adds a last step for the vertices that are not among `others`, to the steps for those.
Steps with_hubs(const Graph& graph, const std::vector<int>& others, Steps steps) {
    const int last = int(steps.parent.size());
    std::vector<int> of_vertex(graph.size(), last);
    int weight = total_weight(graph);
    for (std::size_t i = 0; i < others.size(); ++i) {
        of_vertex[others[i]] = steps.of_vertex[i];
        weight -= graph.weight[others[i]];
    }
    steps.of_vertex = std::move(of_vertex);
    for (int& parent : steps.parent) parent = parent < 0 ? last : parent;
    for (int& border : steps.border) border += weight;
    steps.parent.push_back(-1);
    steps.pivots.push_back(weight);
    steps.border.push_back(0);
    return steps;
}

}  // namespace

Steps nested_dissection(const Graph& graph, int depth) {
    const std::vector<int> others = without_hubs(graph);
    if (int(others.size()) == graph.size()) {
        return minimum_fill(graph, stages_of_dissection(graph, depth));
    }
    std::vector<int> scratch(graph.size(), -1);
    const Graph rest = subgraph(graph, others, scratch);
    return with_hubs(graph, others, minimum_fill(rest, stages_of_dissection(rest, depth)));
}

}  // namespace blockprec::fronts
