// Approximate minimum mean fill (Rothberg and Eisenstat, 1998), on the quotient graph and with the
// bounds on degrees of Amestoy, Davis and Duff (1996).
//
// An eliminated vertex becomes an element: the list of the variables that it has made a clique.
// A variable lists its elements, and then the variables that it touches through none of them.
#include "fronts/minimum_fill.hpp"

#include <algorithm>
#include <cmath>

#include "base/threads.hpp"

namespace blockprec::fronts {
namespace {

// A priority queue for small integer scores. Among equals, the last one in is the first one out.
class Buckets {
public:
    Buckets(int items, int scores) : head_(scores, -1), links_(items) {}

    void insert(int item, int score) {
        score = std::min(score, static_cast<int>(head_.size()) - 1);
        links_[item] = {-1, head_[score], score};
        if (head_[score] >= 0) links_[head_[score]].previous = item;
        head_[score] = item;
        lowest_ = std::min(lowest_, score);
        ++count_;
    }

    void remove(int item) {
        Link& link = links_[item];
        if (link.score < 0) return;
        if (link.next >= 0) links_[link.next].previous = link.previous;
        if (link.previous >= 0) {
            links_[link.previous].next = link.next;
        } else {
            head_[link.score] = link.next;
        }
        link.score = -1;
        --count_;
    }

    bool empty() const { return count_ == 0; }

    int pop() {
        while (head_[lowest_] < 0) ++lowest_;
        const int item = head_[lowest_];
        remove(item);
        return item;
    }

private:
    struct Link {
        int previous = -1, next = -1, score = -1;
    };
    std::vector<int> head_;
    std::vector<Link> links_;
    int lowest_ = 0, count_ = 0;
};

class QuotientGraph {
public:
    QuotientGraph(const Graph& graph, const std::vector<int>& stage)
        : stage_(stage),
          lists_(graph.neighbours.items),
          variables_(graph.size()),
          free_weight_(graph.weight),
          merged_into_(graph.size(), -1),
          seen_(graph.size(), -1),
          queue_(graph.size(), 4 * graph.size() + 1024) {
        members_.items.reserve(lists_.size());
        steps_.of_vertex.assign(graph.size(), -1);
        for (int v = 0; v < graph.size(); ++v) {
            Variable& variable = variables_[v];
            variable.start = graph.neighbours.start[v];
            variable.length = graph.neighbours[v].size();
            variable.weight = graph.weight[v];
            for (int u : graph.neighbours[v]) variable.degree += graph.weight[u];
            remaining_ += graph.weight[v];
        }
    }

    Steps eliminate_all() {
        const int stages = stage_.empty() ? 0 : *std::max_element(stage_.begin(), stage_.end()) + 1;
        const Lists by_stage = positions_by_key(stage_, stages);
        for (current_stage_ = 0; current_stage_ < stages; ++current_stage_) {
            for (int v : by_stage[current_stage_]) {
                if (variables_[v].weight) enqueue(v);
            }
            while (!queue_.empty()) {
                eliminate(queue_.pop());
                if (step_ % 256 == 0) check_interrupt();
            }
        }
        for (int v = 0; v < static_cast<int>(variables_.size()); ++v) {
            int leader = v;
            while (steps_.of_vertex[leader] < 0) leader = merged_into_[leader];
            for (int u = v; u != leader; u = merged_into_[u]) {
                steps_.of_vertex[u] = steps_.of_vertex[leader];
            }
        }
        return std::move(steps_);
    }

private:
    struct Variable {
        std::int64_t start = 0;
        int length = 0, elements = 0;
        int weight = 0;   // zero once it is eliminated or merged
        int degree = 0;   // a bound on the weight of its neighbours
        int clique = 0;   // the part of that weight in its newest element
        int outside = 0;  // the part outside it
    };

    // Elements are numbered by step.
    struct Element {
        int weight;   // zero once it is absorbed
        int seen;     // the last step that set `outside`
        int outside;  // the weight that it does not share with that step's element
    };

    void enqueue(int v) {
        const Variable& variable = variables_[v];
        const float d = static_cast<float>(variable.degree);
        const float c = static_cast<float>(variable.clique);
        const float w = static_cast<float>(variable.weight);
        // Twice the entries that it would add. The root keeps the scores few, and groups get only
        // part of the credit for their size, which suits meshes better than all or none.
        const float fill = (d - c) * (d + c) + 2 * d * w;
        queue_.insert(v, static_cast<int>(std::sqrt(fill / std::sqrt(w))));
    }

    void eliminate(int pivot) {
        step_ = static_cast<int>(elements_.size());
        steps_.parent.push_back(-1);
        steps_.pivots.push_back(0);
        retire(pivot);
        gather_border(pivot);
        measure_elements();
        candidates_.clear();
        for (int v : border_) prune(v);
        merge_twins();
        finish_element();
    }

    void retire(int v) {
        steps_.of_vertex[v] = step_;
        steps_.pivots[step_] += variables_[v].weight;
        remaining_ -= variables_[v].weight;
        variables_[v].weight = free_weight_[v] = 0;
    }

    void absorb(int element) {
        elements_[element].weight = 0;
        steps_.parent[element] = step_;
    }

    void gather_border(int pivot) {
        border_.clear();
        auto add = [&](int v) {
            if (free_weight_[v] == 0) return;
            free_weight_[v] = 0;
            border_.push_back(v);
            queue_.remove(v);
        };
        const Variable& variable = variables_[pivot];
        const int* list = lists_.data() + variable.start;
        for (int i = 0; i < variable.elements; ++i) {
            if (elements_[list[i]].weight == 0) continue;
            for (int v : members_[list[i]]) add(v);
            absorb(list[i]);
        }
        for (int i = variable.elements; i < variable.length; ++i) add(list[i]);
    }

    void measure_elements() {
        for (int v : border_) {
            const Variable& variable = variables_[v];
            const int* list = lists_.data() + variable.start;
            for (int i = 0; i < variable.elements; ++i) {
                Element& element = elements_[list[i]];
                const int before = element.seen == step_ ? element.outside : element.weight;
                element.outside = before - variable.weight;
                element.seen = step_;
            }
        }
    }

    // Drops from the list of v what the new element covers, and adds that element.
    void prune(int v) {
        Variable& variable = variables_[v];
        int* list = lists_.data() + variable.start;
        std::int64_t outside = 0;
        std::uint32_t hash = 0;
        int length = 0;
        for (int i = 0; i < variable.elements; ++i) {
            const int e = list[i];
            if (elements_[e].outside > 0) {
                outside += elements_[e].outside;
                hash += static_cast<std::uint32_t>(e);
                list[length++] = e;
            } else if (elements_[e].weight) {
                absorb(e);
            }
        }
        const int elements = length;
        for (int i = variable.elements; i < variable.length; ++i) {
            const int u = list[i], weight = free_weight_[u];
            outside += weight;
            hash += weight ? static_cast<std::uint32_t>(u) : 0;
            list[length] = u;
            length += weight != 0;
        }
        if (length == 0 && stage_[v] == current_stage_) {
            retire(v);  // it has no neighbour that the pivot lacks
            return;
        }
        // The pivot, or one of its elements, has left room.
        list[length] = list[elements];
        list[elements] = step_;
        variable.elements = elements + 1;
        variable.length = length + 1;
        variable.outside = static_cast<int>(std::min<std::int64_t>(outside, variable.degree));
        candidates_.push_back({v, hash, -1});
    }

    // Variables with equal lists stay alike to the end, and so become one.
    void merge_twins() {
        std::size_t slots = 4;
        while (slots < 2 * candidates_.size()) slots *= 2;
        table_.assign(slots, -1);
        for (int i = 0; i < static_cast<int>(candidates_.size()); ++i) {
            Candidate& own = candidates_[i];
            int& head = table_[(own.hash * 0x9e3779b1U >> 8) & (slots - 1)];
            int other = head;
            while (other >= 0 && !are_twins(own, candidates_[other])) {
                other = candidates_[other].next;
            }
            if (other < 0) {
                own.next = head;
                head = i;
                continue;
            }
            const int leader = candidates_[other].variable;
            variables_[leader].weight += variables_[own.variable].weight;
            variables_[own.variable].weight = 0;
            merged_into_[own.variable] = leader;
        }
    }

    struct Candidate {
        int variable;
        std::uint32_t hash;
        int next;  // in the same slot of the table
    };

    bool are_twins(const Candidate& a, const Candidate& b) {
        if (a.hash != b.hash || stage_[a.variable] != stage_[b.variable]) return false;
        const Variable &x = variables_[a.variable], &y = variables_[b.variable];
        if (x.length != y.length || x.elements != y.elements) return false;
        const int *p = lists_.data() + x.start, *q = lists_.data() + y.start;
        return same_set(p, q, x.elements) &&
               same_set(p + x.elements, q + x.elements, x.length - x.elements);
    }

    bool same_set(const int* p, const int* q, int length) {
        ++comparison_;
        for (int i = 0; i < length; ++i) seen_[p[i]] = comparison_;
        return std::all_of(q, q + length, [&](int item) { return seen_[item] == comparison_; });
    }

    void finish_element() {
        int weight = 0;
        for (int v : border_) weight += variables_[v].weight;
        for (int v : border_) {
            Variable& variable = variables_[v];
            if (variable.weight == 0) continue;
            free_weight_[v] = variable.weight;
            members_.items.push_back(v);
            variable.clique = weight - variable.weight;
            variable.degree = variable.clique + std::min(variable.outside, remaining_ - weight);
            if (stage_[v] == current_stage_) enqueue(v);
        }
        members_.close();
        elements_.push_back({weight, -1, 0});
        steps_.border.push_back(weight);
    }

    const std::vector<int>& stage_;
    std::vector<int> lists_;  // of the variables; they never grow
    Lists members_;           // of the elements
    std::vector<Variable> variables_;
    std::vector<Element> elements_;
    std::vector<int> free_weight_;  // a variable's weight, or zero while it is in the border
    std::vector<int> merged_into_, border_, table_;
    std::vector<Candidate> candidates_;
    std::vector<std::int64_t> seen_;
    std::int64_t comparison_ = 0;
    Buckets queue_;
    Steps steps_;
    int step_ = 0, current_stage_ = 0, remaining_ = 0;
};

}  // namespace

Steps minimum_fill(const Graph& graph, const std::vector<int>& stage) {
    return QuotientGraph(graph, stage).eliminate_all();
}

}  // namespace blockprec::fronts
