#include "sparse/groups.hpp"

#include <algorithm>

namespace blockprec {

void sort_into_groups(In<int32_t> of, Out<int64_t> ptr, Out<int32_t> members, Out<int32_t> local) {
    std::fill(ptr.begin(), ptr.end(), 0);
    for (Index i = 0; i < of.size; ++i) {
        const Index g = of[i];
        require(0 <= g && g < ptr.size - 1, "a label is not the number of a group");
        local[i] = int32_t(ptr[g + 1]++);
    }
    for (Index g = 1; g < ptr.size; ++g) ptr[g] += ptr[g - 1];
    check_interrupt();
    for (Index i = 0; i < of.size; ++i) members[ptr[of[i]] + local[i]] = int32_t(i);
}

void number_keys(In<int64_t> keys, Out<int32_t> table, Out<int32_t> labels) {
    std::fill(table.begin(), table.end(), -1);  // then where each key first appears
    const Index mask = table.size - 1;
    int32_t count = 0;
    for (Index i = 0; i < keys.size; ++i) {
        check_interrupt_at(i);
        if (i > 0 && keys[i] == keys[i - 1]) {  // most codes number a cell or a facet at a time
            labels[i] = labels[i - 1];
            continue;
        }
        Index slot = Index(std::uint64_t(keys[i]) * 0x2545F4914F6CDD1D >> 31) & mask;
        while (table[slot] >= 0 && keys[table[slot]] != keys[i]) slot = (slot + 1) & mask;
        if (table[slot] >= 0) {
            labels[i] = labels[table[slot]];
        } else {
            require(count < mask, "the hash table is too small");
            table[slot] = int32_t(i);
            labels[i] = count++;
        }
    }
}

void sum_keys(Sparsity A, Indices part, In<int64_t> own, Out<int64_t> keys) {
    parallel_for(A.rows(), 16.0 * A.entries(), [=](Index lo, Index hi) {
        for (Index i = lo; i < hi; ++i) {
            std::uint64_t key = own[i];
            for (Index k : A.row(i)) {
                const Index j = A.indices[k];
                key += own[j] * ((j != i) & (part[j] == part[i]));
            }
            keys[i] = int64_t(key);
        }
    });
}

void concatenate_ranges(Indices starts, Indices sizes, Out<int32_t> out) {
    Index next = 0;
    for (Index i = 0; i < starts.size; ++i) {
        const Index start = starts[i], size = sizes[i];
        require(0 <= size && size <= out.size - next, "the ranges do not fit");
        for (Index j = 0; j < size; ++j) out[next + j] = int32_t(start + j);
        next += size;
    }
}

void join_trees(Out<int32_t> parent, Sparsity A, Index first_row, Index first_column) {
    for (Index i = 0; i < A.rows(); ++i) {
        check_interrupt_at(i);
        int32_t a = parent[first_row + i];
        for (Index k : A.row(i)) {
            const Index j = first_column + A.indices[k];
            int32_t b = parent[j];
            if (a == b) continue;
            while (a != b) {  // Rem's union: climb from the larger parent, splicing on the way
                if (parent[a] < parent[b]) std::swap(a, b);
                const int32_t above = parent[a];
                parent[a] = parent[b];
                a = above == a ? b : above;
            }
            while (parent[a] != a) a = parent[a];
            parent[j] = a;
        }
    }
}

void number_trees(Out<int32_t> parent) {
    int32_t count = 0;
    for (Index i = 0; i < parent.size; ++i) {
        require(0 <= parent[i] && parent[i] <= i, "a parent comes after its child");
        parent[i] = parent[i] == i ? count++ : parent[parent[i]];
    }
}

}  // namespace blockprec
