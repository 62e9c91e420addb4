// Threads that work through a tree of tasks. One that finds no task ready helps with the loops
// of the others, so that they all stay busy near the root.
#pragma once

#include <mutex>
#include <vector>

#include "base/threads.hpp"

namespace blockprec::fronts {

enum class Direction { to_root, to_leaves };

class Crew {
public:
    explicit Crew(int threads) : threads_(threads) {}

    // Calls body(task, thread) for each task, after its children or else after its parent. Numbers
    // too small to be normal count as zero meanwhile: they are slow, and fill is full of them.
    void run(const std::vector<int>& parent, Direction direction, Callback<int, int> body);

    // Within a task: calls body(i) for each of 0..count. The body must not throw.
    void share(Index count, Callback<Index> body);

private:
    struct Loop {
        Callback<Index> body;
        Index count, next = 0;
        std::atomic<int> helpers{0};
    };

    int take_task();
    void help();
    Index claim(Loop& loop);
    void close(Loop& loop);

    const int threads_;
    std::mutex mutex_;
    std::vector<int> ready_;
    std::vector<Loop*> loops_;    // those with calls left to claim
    std::atomic<int> offers_{0};  // of both kinds, so that waiting needs no lock
};

}  // namespace blockprec::fronts
