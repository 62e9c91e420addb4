#include "fronts/grouping.hpp"

#include <algorithm>

#include "base/threads.hpp"
#include "fronts/tuning.hpp"

namespace blockprec::fronts {
namespace {

struct Labels {
    std::vector<int> of;
    int count = 0;
};

// Of each row: the sum of random codes for its columns, and the same for its pressures alone. A
// chance agreement would only cost some fill.
struct Checksums {
    std::vector<std::uint64_t> all, pressures;
};

Checksums checksums_of(const Structure& pattern, int velocities) {
    const int n = pattern.rows();
    std::vector<std::uint64_t> code(n);
    Checksums sums{code, code};
    for (int i = 0; i < n; ++i) code[i] = scrambled(i);
    parallel_for(n, 12.0 * pattern.indptr[n], [&](Index lo, Index hi) {
        for (Index i = lo; i < hi; ++i) {
            std::uint64_t all = 0, pressures = 0;
            for (Index k = pattern.indptr[i], end = pattern.indptr[i + 1]; k < end; ++k) {
                const int j = pattern.indices[k];
                all += code[j];
                pressures += code[j] & -std::uint64_t(j >= velocities);
            }
            sums.all[i] = all;
            sums.pressures[i] = i < velocities && pressures ? pressures : all;
        }
    });
    return sums;
}

// Rows get one label if they have the same key and about the same length.
Labels alike_rows(const Structure& pattern, const std::vector<std::uint64_t>& key) {
    const auto alike = [&](int i, int j) {
        if (key[i] != key[j]) return false;
        const Index a = pattern.length(i), b = pattern.length(j);
        return std::max(a, b) <= tuning::unequal_lengths * std::min(a, b);
    };
    const int n = pattern.rows();
    std::size_t slots = 1;
    while (slots < 2 * std::size_t(n)) slots *= 2;
    std::vector<int> table(slots, -1), size;  // the table holds the first row of a group
    Labels labels{std::vector<int>(n)};
    for (int i = 0; i < n; ++i) {
        std::size_t slot = key[i] & (slots - 1);
        while (table[slot] >= 0 && !alike(table[slot], i)) slot = (slot + 1) & (slots - 1);
        if (table[slot] < 0 || size[labels.of[table[slot]]] == tuning::largest_group) {
            table[slot] = i;
            labels.of[i] = labels.count++;
            size.push_back(0);
        }
        labels.of[i] = labels.of[table[slot]];
        ++size[labels.of[i]];
    }
    return labels;
}

// The graph of the labels. Of the rows that repeat the one before, it reads only the first.
GroupGraph graph_of(const Structure& pattern, const Labels& labels, const Checksums& sums) {
    GroupGraph groups{{}, positions_by_key(labels.of, labels.count)};
    Lists& lists = groups.graph.neighbours;
    lists.items.reserve(pattern.indptr[pattern.rows()]);
    std::vector<int> seen(labels.count, -1), found(labels.count + 1);
    for (int g = 0; g < labels.count; ++g) {
        int length = 0, before = -1;
        seen[g] = g;
        for (int i : groups.members[g]) {
            if (before >= 0 && sums.all[i] == sums.all[before]) continue;
            before = i;
            for (Index k = pattern.indptr[i], end = pattern.indptr[i + 1]; k < end; ++k) {
                const int h = labels.of[pattern.indices[k]];
                found[length] = h;
                length += seen[h] != g;
                seen[h] = g;
            }
        }
        lists.items.insert(lists.items.end(), found.begin(), found.begin() + length);
        lists.close();
        groups.graph.weight.push_back(groups.members[g].size());
    }
    return groups;
}

// The entries between groups, if each pair of neighbours were coupled in full.
double dense_entries(const Graph& graph) {
    double entries = 0;
    for (int g = 0; g < graph.size(); ++g) {
        Index width = 0;
        for (int h : graph.neighbours[g]) width += graph.weight[h];
        entries += double(width) * graph.weight[g];
    }
    return entries;
}

}  // namespace

bool all_in_range(Columns numbers, Index count, Index limit) {
    std::atomic<bool> inside{true};
    parallel_for(count, 4.0 * count, [&](Index lo, Index hi) {
        std::uint32_t largest = 0;
        for (Index k = lo; k < hi; ++k) largest = std::max<std::uint32_t>(largest, numbers[k]);
        if (largest >= limit) inside = false;
    });
    return inside;
}

GroupGraph find_groups(const Structure& pattern, int velocities) {
    const Checksums sums = checksums_of(pattern, velocities);
    Labels labels = alike_rows(pattern, sums.pressures);
    GroupGraph groups = graph_of(pattern, labels, sums);
    // Unrelated rows may touch the same pressures, as they do a multiplier.
    if (dense_entries(groups.graph) > tuning::added_entries * pattern.indptr[pattern.rows()]) {
        labels = alike_rows(pattern, sums.all);
        groups = graph_of(pattern, labels, sums);
    }
    symmetrise(groups.graph.neighbours);
    if (pattern.row_of.size) {
        std::vector<int> group_of(pattern.row_of.size);
        for (Index i = 0; i < pattern.row_of.size; ++i) group_of[i] = labels.of[pattern.row_of[i]];
        groups.members = positions_by_key(group_of, labels.count);
        for (int g = 0; g < labels.count; ++g) groups.graph.weight[g] = groups.members[g].size();
    }
    return groups;
}

}  // namespace blockprec::fronts
