// Multilevel bisection (Karypis and Kumar, 1998): contract heavy edges, cut the coarsest graph, and
// improve the separator on the way back by the moves of Ashcraft and Liu (1994).
#include "fronts/separator.hpp"

#include <algorithm>
#include <array>
#include <numeric>
#include <queue>
#include <random>
#include <tuple>

#include "base/threads.hpp"
#include "fronts/tuning.hpp"

namespace blockprec::fronts {
namespace {

using Random = std::minstd_rand;  // the standard fixes its sequence

struct Contraction {
    Graph graph;
    std::vector<int> edge_weight;
    std::vector<int> coarse_vertex;  // of each fine one
};

// Pairs each vertex with a neighbour, or with itself. Without `edge_weight`, all edges weigh one.
std::vector<int> heavy_matching(const Graph& graph, const std::vector<int>& edge_weight,
                                Random& random) {
    const int n = graph.size();
    const int heaviest = 2 + total_weight(graph) / tuning::coarsest_graph * 2;
    std::vector<int> order(n), mate(n, -1);
    std::iota(order.begin(), order.end(), 0);
    // A shuffle of nearby vertices breaks the patterns of a grid, and stays in the cache.
    for (int i = 1; i < n; ++i) std::swap(order[i], order[i - random() % std::min(i + 1, 1024)]);
    for (int v : order) {
        if (mate[v] >= 0) continue;
        int best = v;
        float best_rating = 0;
        for (auto e = graph.neighbours.start[v]; e < graph.neighbours.start[v + 1]; ++e) {
            const int u = graph.neighbours.items[e];
            if (mate[u] >= 0 || graph.weight[u] + graph.weight[v] > heaviest) continue;
            const float strength = edge_weight.empty() ? 1.0f : static_cast<float>(edge_weight[e]);
            const float rating = strength / static_cast<float>(graph.neighbours[u].size());
            if (rating > best_rating) {
                best = u;
                best_rating = rating;
            }
        }
        mate[v] = best;
        mate[best] = v;
    }
    return mate;
}

Contraction contract(const Graph& graph, const std::vector<int>& edge_weight, Random& random) {
    const std::vector<int> mate = heavy_matching(graph, edge_weight, random);
    Contraction coarse;
    coarse.coarse_vertex.resize(graph.size());
    int count = 0;
    for (int v = 0; v < graph.size(); ++v) {
        if (mate[v] >= v) coarse.coarse_vertex[v] = coarse.coarse_vertex[mate[v]] = count++;
    }
    Lists& lists = coarse.graph.neighbours;
    lists.items.reserve(graph.neighbours.items.size());
    coarse.edge_weight.reserve(graph.neighbours.items.size());
    std::vector<int> sum(count, 0), touched(count + 1);
    for (int v = 0; v < graph.size(); ++v) {
        if (mate[v] < v) continue;
        int length = 0, weight = 0;
        auto add = [&](int member) {
            weight += graph.weight[member];
            const auto end = graph.neighbours.start[member + 1];
            for (auto e = graph.neighbours.start[member]; e < end; ++e) {
                const int u = coarse.coarse_vertex[graph.neighbours.items[e]];
                touched[length] = u;
                length += sum[u] == 0;
                sum[u] += edge_weight.empty() ? 1 : edge_weight[e];
            }
        };
        add(v);
        if (mate[v] != v) add(mate[v]);
        for (int i = 0; i < length; ++i) {
            const int u = touched[i];
            if (u != coarse.coarse_vertex[v]) {
                lists.items.push_back(u);
                coarse.edge_weight.push_back(std::min(sum[u], 1 << 16));  // sums must not overflow
            }
            sum[u] = 0;
        }
        lists.close();
        coarse.graph.weight.push_back(weight);
    }
    return coarse;
}

// Moves vertices from the separator to one side, which pulls in their neighbours on the other.
// It accepts moves that lose, in the hope of a later gain, and then returns to the best state.
class Refinement {
public:
    using Cost = std::tuple<int, int, int>;

    Refinement(const Graph& graph, std::vector<Side>& side)
        : graph_(graph), side_(side), gain_(graph.size()) {
        for (int v = 0; v < graph.size(); ++v) weight_[side[v]] += graph.weight[v];
        limit_ = static_cast<int>(tuning::heaviest_side * total_weight(graph));
    }

    Cost run() {
        Side to = weight_[left] < weight_[right] ? left : right;
        for (int pass = 0, failures = 0; pass < 2 * tuning::refinement_passes && failures < 2;
             ++pass) {
            failures = improve(to) ? 0 : failures + 1;
            to = opposite(to);
        }
        return cost();
    }

private:
    static Side opposite(Side side) { return side == left ? right : left; }

    Cost cost() const {
        const int heavier = std::max(weight_[left], weight_[right]);
        return {std::max(heavier - limit_, 0), weight_[separator], heavier};
    }

    bool improve(Side to) {
        const Side from = opposite(to);
        queue_ = {};
        queued_.clear();
        for (int v = 0; v < graph_.size(); ++v) {
            if (side_[v] != separator) continue;
            gain_[v] = graph_.weight[v];
            for (int u : graph_.neighbours[v]) gain_[v] -= side_[u] == from ? graph_.weight[u] : 0;
            enqueue(v);
        }
        const int patience = std::min(tuning::fruitless_moves, 3 * static_cast<int>(queue_.size()));
        const Cost first = cost();
        Cost best = first;
        changes_.clear();
        for (int fruitless = 0; !queue_.empty() && fruitless < patience;) {
            const int gain = int(queue_.top() >> 32), v = queued_[std::uint32_t(queue_.top())];
            queue_.pop();
            if (side_[v] != separator || gain != gain_[v]) continue;  // an outdated entry
            if (weight_[to] + graph_.weight[v] > limit_) break;
            change(v, to);
            for (int u : graph_.neighbours[v]) {
                if (side_[u] == from) pull_in(u, from);
            }
            ++fruitless;
            if (cost() < best) {
                best = cost();
                changes_.clear();
                fruitless = 0;
            }
        }
        for (auto last = changes_.rbegin(); last != changes_.rend(); ++last) {
            put(last->first, last->second);
        }
        return best < first;
    }

    void pull_in(int v, Side from) {
        change(v, separator);
        gain_[v] = graph_.weight[v];
        for (int u : graph_.neighbours[v]) {
            if (side_[u] == from) {
                gain_[v] -= graph_.weight[u];
            } else if (side_[u] == separator) {
                gain_[u] += graph_.weight[v];
                enqueue(u);
            }
        }
        enqueue(v);
    }

    // Of equal gains the newest goes first, so that the moves stay together.
    void enqueue(int v) {
        queue_.push(gain_[v] * (std::int64_t(1) << 32) + std::int64_t(queued_.size()));
        queued_.push_back(v);
    }

    void change(int v, Side side) {
        changes_.emplace_back(v, side_[v]);
        put(v, side);
    }

    void put(int v, Side side) {
        weight_[side_[v]] -= graph_.weight[v];
        weight_[side] += graph_.weight[v];
        side_[v] = side;
    }

    const Graph& graph_;
    std::vector<Side>& side_;
    std::vector<int> gain_;
    std::array<int, 3> weight_{};
    int limit_;
    std::priority_queue<std::int64_t> queue_;  // a gain, and a place in `queued_`
    std::vector<int> queued_;
    std::vector<std::pair<int, Side>> changes_;  // since the best state
};

// Grows the left side from `seed`, breadth first, until it has half of the weight.
std::vector<Side> grown(const Graph& graph, int seed) {
    std::vector<Side> side(graph.size(), right);
    std::queue<int> rim;
    int on_left = 0, on_right = total_weight(graph);
    auto reach = [&](int v) {
        if (side[v] != right) return;
        side[v] = separator;
        on_right -= graph.weight[v];
        rim.push(v);
    };
    while (on_left < on_right) {
        for (; rim.empty(); seed = (seed + 1) % graph.size()) reach(seed);  // another component
        const int v = rim.front();
        rim.pop();
        side[v] = left;
        on_left += graph.weight[v];
        for (int u : graph.neighbours[v]) reach(u);
    }
    return side;
}

// The last vertex that a search reaches, breadth first.
int far_from(const Graph& graph, int seed) {
    std::vector<int> reached(graph.size() + 1, seed);
    std::vector<char> seen(graph.size(), false);
    seen[seed] = true;
    int count = 1;
    for (int i = 0; i < count && count < graph.size(); ++i) {
        for (int u : graph.neighbours[reached[i]]) {
            reached[count] = u;
            count += !seen[u];
            seen[u] = true;
        }
    }
    return reached[count - 1];
}

std::vector<Side> best_grown(const Graph& graph, Random& random) {
    std::vector<Side> best;
    Refinement::Cost least;
    for (int trial = 0; trial < tuning::first_separators; ++trial) {
        std::vector<Side> side = grown(graph, static_cast<int>(random() % graph.size()));
        const Refinement::Cost cost = Refinement(graph, side).run();
        if (trial == 0 || cost < least) {
            least = cost;
            best = std::move(side);
        }
    }
    return best;
}

std::vector<Side> multilevel(const Graph& graph, const std::vector<int>& edge_weight,
                             Random& random) {
    if (graph.size() <= tuning::coarsest_graph) return best_grown(graph, random);
    check_interrupt();
    const Contraction coarse = contract(graph, edge_weight, random);
    if (coarse.graph.size() > 0.9 * graph.size()) return best_grown(graph, random);
    const std::vector<Side> coarse_side = multilevel(coarse.graph, coarse.edge_weight, random);
    std::vector<Side> side(graph.size());
    for (int v = 0; v < graph.size(); ++v) side[v] = coarse_side[coarse.coarse_vertex[v]];
    Refinement(graph, side).run();
    return side;
}

}  // namespace

std::vector<Side> bisect_roughly(const Graph& graph) {
    std::vector<Side> side = grown(graph, far_from(graph, 0));
    Refinement(graph, side).run();
    return side;
}

std::vector<Side> bisect(const Graph& graph) {
    Random random;
    return multilevel(graph, {}, random);
}

}  // namespace blockprec::fronts
