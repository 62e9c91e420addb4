#include "fronts/tree.hpp"

#include <algorithm>
#include <numeric>

#include "base/threads.hpp"
#include "fronts/tuning.hpp"

namespace blockprec::fronts {

void Cost::add_front(double pivots, double border, double copies) {
    flops += copies * pivots * (pivots * pivots / 3 + border * (pivots + border));
    entries += copies * pivots * ((pivots + 1) / 2 + border);
    updates += copies * border * (border + 1) / 2;
}

Cost cost_of(const Steps& steps) {
    Cost cost;
    for (std::size_t s = 0; s < steps.parent.size(); ++s) {
        cost.add_front(steps.pivots[s], steps.border[s]);
    }
    return cost;
}

int Tree::place_in(int piece, int position) const {
    if (position < first[pieces.first[piece + 1]]) return position;
    const Slice slots = pieces.outside[piece];
    const int* slot = std::lower_bound(slots.first, slots.last, position);
    return size() + int(slot - pieces.outside.items.data());
}

namespace {

double time_of_front(int pivots, int border) {
    Cost cost;
    cost.add_front(pivots, border);
    return tuning::cost_of_front + cost.flops + tuning::cost_of_update_entry * cost.updates +
           tuning::cost_of_factor_entry * cost.entries;
}

// For each step, the step whose front it joins: itself, or a later one.
std::vector<int> amalgamated(const Steps& steps) {
    const int count = int(steps.parent.size());
    Lists children = positions_by_key(steps.parent, count);
    std::vector<int> host(count), pivots = steps.pivots;
    std::iota(host.begin(), host.end(), 0);
    const auto join = [&](int guest, int step) {
        const int border = steps.border[step];
        const double apart =
            time_of_front(pivots[guest], steps.border[guest]) + time_of_front(pivots[step], border);
        if (time_of_front(pivots[guest] + pivots[step], border) > apart) return;
        host[guest] = step;
        pivots[step] += pivots[guest];
    };
    const auto wider = [&](int a, int b) {
        return std::pair(steps.border[a], a) > std::pair(steps.border[b], b);
    };
    for (int step = 0, last_root = -1; step < count; ++step) {
        const auto items = children.items.begin();
        std::sort(items + children.start[step], items + children.start[step + 1], wider);
        for (int child : children[step]) join(child, step);
        if (steps.parent[step] >= 0) continue;
        if (last_root >= 0) join(last_root, step);  // as the many rows of a Dirichlet boundary do
        last_root = step;
    }
    for (int step = count - 1; step >= 0; --step) host[step] = host[host[step]];
    return host;
}

// Sets the parents of the fronts, and returns the front of each step.
std::vector<int> number_fronts(const Steps& steps, Tree& tree) {
    const std::vector<int> host = amalgamated(steps);
    const int count = int(host.size());
    const auto above = [&](int step) {
        return steps.parent[step] < 0 ? -1 : host[steps.parent[step]];
    };
    std::vector<int> subtree(count, 0), front(count), end(count);
    int total = 0;
    for (int step = 0; step < count; ++step) {
        if (host[step] != step) continue;
        ++total;
        ++subtree[step];
        if (above(step) >= 0) subtree[above(step)] += subtree[step];
    }
    tree.parent.resize(total);
    for (int step = count - 1; step >= 0; --step) {
        if (host[step] != step) {
            front[step] = front[host[step]];
            continue;
        }
        int& free_end = above(step) < 0 ? total : end[above(step)];
        front[step] = end[step] = free_end - 1;
        free_end -= subtree[step];
        tree.parent[front[step]] = above(step) < 0 ? -1 : front[above(step)];
    }
    tree.children = positions_by_key(tree.parent, tree.fronts());
    return front;
}

// Numbers the unknowns and lists the borders. `own` has the vertices of each front.
void list_positions(const GroupGraph& groups, const Lists& own, Tree& tree) {
    const int count = groups.graph.size();
    std::vector<int> rank(count), start(count + 1, 0);  // of each vertex; of each rank
    for (int r = 0; r < count; ++r) {
        const Slice members = groups.members[own.items[r]];
        rank[own.items[r]] = r;
        tree.unknown.insert(tree.unknown.end(), members.first, members.last);
        start[r + 1] = tree.size();
    }
    tree.position.resize(tree.size());
    for (int i = 0; i < tree.size(); ++i) tree.position[tree.unknown[i]] = i;

    Lists ranks;  // in each border
    ranks.items.reserve(tree.border.items.capacity());
    std::vector<int> seen(count, -1), found(count + 1);
    for (int f = 0; f < tree.fronts(); ++f) {
        const int end = int(own.start[f + 1]);
        int length = 0;
        const auto add = [&](int r) {
            found[length] = r;
            length += (r >= end) & (seen[r] != f);
            seen[r] = f;
        };
        for (int child : tree.children[f]) {
            for (int r : ranks[child]) add(r);
        }
        for (int v : own[f]) {
            for (int u : groups.graph.neighbours[v]) add(rank[u]);
        }
        std::sort(found.begin(), found.begin() + length);
        ranks.items.insert(ranks.items.end(), found.begin(), found.begin() + length);
        ranks.close();
        for (int r : ranks[f]) {
            for (int i = start[r]; i < start[r + 1]; ++i) tree.border.items.push_back(i);
        }
        tree.border.close();
        tree.first.push_back(start[end]);
        tree.front_at.resize(start[end], f);
        if (f % 1024 == 0) check_interrupt();
    }
}

// Sets the cost, and returns the entries of each subtree.
std::vector<double> count_work(Tree& tree) {
    std::vector<double> below(tree.fronts(), 0), from_children(tree.fronts(), 0);
    double waiting = 0;
    for (int f = 0; f < tree.fronts(); ++f) {
        const Cost before = tree.cost;
        tree.cost.add_front(tree.first[f + 1] - tree.first[f], tree.border[f].size());
        const double update = tree.cost.updates - before.updates;
        below[f] += tree.cost.entries - before.entries;
        tree.cost.waiting = std::max(tree.cost.waiting, waiting + update);
        waiting += update - from_children[f];
        if (tree.parent[f] < 0) continue;
        below[tree.parent[f]] += below[f];
        from_children[tree.parent[f]] += update;
    }
    return below;
}

// A piece is a front with much below it, or else some small subtrees with the same parent.
void cut_into_pieces(const std::vector<double>& below, Tree& tree) {
    Pieces& pieces = tree.pieces;
    const double limit = std::max(tree.cost.entries / tuning::pieces, tuning::smallest_piece);
    std::vector<int> front_above;
    double filled = limit;
    for (int f = 0; f < tree.fronts(); ++f) {
        const int parent = tree.parent[f];
        if (parent >= 0 && below[parent] < limit) continue;
        filled += below[f];
        if (filled < limit && front_above.back() == parent) {
            pieces.first.back() = f + 1;
            continue;
        }
        pieces.first.push_back(f + 1);
        front_above.push_back(parent);
        filled = below[f];
    }
    for (int p = 0; p < int(front_above.size()); ++p) {
        const auto next =
            std::upper_bound(pieces.first.begin(), pieces.first.end(), front_above[p]);
        pieces.parent.push_back(int(next - pieces.first.begin()) - 1);
        std::vector<int> slots;
        for (int f = pieces.first[p]; f < pieces.first[p + 1]; ++f) {
            if (tree.parent[f] != front_above[p]) continue;
            slots.insert(slots.end(), tree.border[f].first, tree.border[f].last);
        }
        std::sort(slots.begin(), slots.end());
        const auto end = std::unique(slots.begin(), slots.end());
        pieces.outside.items.insert(pieces.outside.items.end(), slots.begin(), end);
        pieces.outside.close();
    }
    pieces.children = positions_by_key(pieces.parent, pieces.count());
    for (int p = 0; p < pieces.count(); ++p) {
        for (int i : pieces.outside[p])
            pieces.handover.push_back(tree.place_in(pieces.parent[p], i));
    }
}

}  // namespace

Tree tree_of(const GroupGraph& groups, const Steps& steps) {
    Tree tree;
    const std::vector<int> front_of_step = number_fronts(steps, tree);
    // Within a front the vertices keep the order of their steps.
    const Lists by_step = positions_by_key(steps.of_vertex, int(steps.parent.size()));
    std::vector<int> front;
    for (int v : by_step.items) front.push_back(front_of_step[steps.of_vertex[v]]);
    Lists own = positions_by_key(front, tree.fronts());
    for (int& item : own.items) item = by_step.items[item];
    std::vector<int> border(tree.fronts());  // the last step of a front has its border
    for (std::size_t s = 0; s < front_of_step.size(); ++s)
        border[front_of_step[s]] = steps.border[s];
    tree.border.items.reserve(std::accumulate(border.begin(), border.end(), std::size_t(0)));
    list_positions(groups, own, tree);
    cut_into_pieces(count_work(tree), tree);
    return tree;
}

}  // namespace blockprec::fronts
