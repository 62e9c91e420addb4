// Follows one branch of a rough nested dissection, and takes the other branches to be like it.
#include "fronts/estimate.hpp"

#include <algorithm>

#include "base/threads.hpp"
#include "fronts/separator.hpp"
#include "fronts/tuning.hpp"

namespace blockprec::fronts {
namespace {

// The weight of the vertices that touch a part from outside, among the candidates. It keeps those.
int weigh_border(const Graph& graph, const std::vector<int>& part, std::vector<int>& candidates) {
    std::vector<char> inside(graph.size(), false);
    for (int v : part) inside[v] = true;
    const auto apart = [&](int v) {
        const Slice neighbours = graph.neighbours[v];
        return std::none_of(neighbours.first, neighbours.last, [&](int u) { return inside[u]; });
    };
    candidates.erase(std::remove_if(candidates.begin(), candidates.end(), apart), candidates.end());
    int weight = 0;
    for (int v : candidates) weight += graph.weight[v];
    return weight;
}

}  // namespace

Cost estimated_cost(const Graph& graph) {
    Cost cost;
    std::vector<int> vertices = without_hubs(graph), border, scratch(graph.size(), -1);
    const auto alone = [&](int v) { return graph.neighbours[v].size() == 0; };
    vertices.erase(std::remove_if(vertices.begin(), vertices.end(), alone), vertices.end());
    Graph copy;
    if (int(vertices.size()) < graph.size()) copy = subgraph(graph, vertices, scratch);
    const Graph* part = int(vertices.size()) < graph.size() ? &copy : &graph;
    double copies = 1;
    for (int outside = 0; part->size();) {
        check_interrupt();
        const std::vector<Side> side = bisect_roughly(*part);
        std::vector<int> on_side[3];
        double weight[3] = {};
        for (int v = 0; v < part->size(); ++v) {
            on_side[side[v]].push_back(v);
            weight[side[v]] += part->weight[v];
        }
        if (weight[left] == 0 || weight[right] == 0) {
            cost.add_front(total_weight(*part), outside, copies);
            break;
        }
        cost.add_front(weight[separator], outside, copies);
        cost.waiting = std::max(cost.waiting, 1.5 * outside * outside);
        const Side next = weight[left] > weight[right] ? left : right;
        copies *= (weight[left] + weight[right]) / weight[next];
        for (int v : on_side[separator]) border.push_back(vertices[v]);
        copy = subgraph(*part, on_side[next], scratch);
        part = &copy;
        for (int& v : on_side[next]) v = vertices[v];
        vertices = std::move(on_side[next]);
        outside = weigh_border(graph, vertices, border);
    }
    cost.add_front(1, 0, total_weight(graph));  // whatever else, there is a diagonal
    return cost;
}

}  // namespace blockprec::fronts
