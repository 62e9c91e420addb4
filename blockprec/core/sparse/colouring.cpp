#include "sparse/colouring.hpp"

#include <algorithm>
#include <vector>

namespace blockprec {

void grow_chunks(Pattern graph, Index size, Out<int32_t> chunk) {
    const Index count = graph.rows();
    std::fill(chunk.begin(), chunk.end(), -1);
    std::vector<int32_t> border(count), queue(std::min(count, size));
    std::vector<char> on_border(count, false);
    Index oldest = 0, newest = 0;  // in `border`
    Index first_free = 0, taken = 0;
    int32_t current = 0;
    for (Index step = 0;; ++step) {
        if (step % 64 == 63) check_interrupt();
        while (oldest < newest && chunk[border[oldest]] >= 0) ++oldest;
        while (first_free < count && chunk[first_free] >= 0) ++first_free;
        if (first_free == count) return;

        // A chunk that has filled a pocket stays small, since another seed would scatter it.
        // Separate components may share one.
        const bool bordered = oldest < newest;
        if (taken == size || (taken > 0 && bordered)) {
            ++current;
            taken = 0;
        }
        queue[0] = bordered ? border[oldest] : int32_t(first_free);
        chunk[queue[0]] = current;
        Index tail = 1;
        for (Index head = 0; head < tail; ++head) {
            for (int32_t j : graph.row(queue[head])) {
                if (chunk[j] >= 0) continue;
                if (taken + tail < size) {
                    chunk[j] = current;
                    queue[tail++] = j;
                } else if (!on_border[j]) {
                    on_border[j] = true;
                    border[newest++] = j;
                }
            }
        }
        taken += tail;
    }
}

void colour_chunks(Pattern graph, Groups chunks, Index colours, Out<int32_t> colour) {
    const Index none = chunks.count() + colours;
    std::fill(colour.begin(), colour.end(), int32_t(none));
    std::vector<Index> barred_for(none + 1, -1), load(none + 1, 0);
    for (Index c = 0; c < chunks.count(); ++c) {
        if (c % 64 == 63) check_interrupt();
        for (Index i : chunks[c]) {
            for (Index j : graph.row(i)) barred_for[colour[chunks.of[j]]] = c;
        }
        Index best = colours;
        for (Index other = 0; other < colours; ++other) {
            if (barred_for[other] == c) continue;
            if (best == colours || load[other] < load[best]) best = other;
        }
        colour[c] = int32_t(best);
        colours = std::max(colours, best + 1);
        load[best] += chunks.size(c);
    }
}

void aggregate(Pattern graph, Out<int32_t> label) {
    std::vector<int32_t> core(graph.rows(), -1);
    const auto is_taken = [&](Index j) { return core[j] >= 0; };
    int32_t count = 0;
    for (Index i = 0; i < graph.rows(); ++i) {
        check_interrupt_at(i);
        const In<int32_t> row = graph.row(i);
        if (is_taken(i) || row.size == 0 || std::any_of(row.begin(), row.end(), is_taken)) continue;
        for (Index j : row) core[j] = count;
        core[i] = count++;
    }
    for (Index i = 0; i < graph.rows(); ++i) {
        int32_t found = core[i];
        for (Index j : graph.row(i)) {
            if (found >= 0) break;
            found = core[j];
        }
        label[i] = found;
    }
}

}  // namespace blockprec
