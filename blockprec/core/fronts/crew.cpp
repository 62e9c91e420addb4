#include "fronts/crew.hpp"

#include <algorithm>

#include "fronts/graph.hpp"

#ifdef BLOCKPREC_X86
#include <xmmintrin.h>
#endif

namespace blockprec::fronts {
namespace {

struct FlushToZero {
#ifdef BLOCKPREC_X86
    static constexpr unsigned results_and_operands = 0x8040;
    const unsigned before = _mm_getcsr();

    FlushToZero() { _mm_setcsr(before | results_and_operands); }
    ~FlushToZero() { _mm_setcsr(before); }
#endif
};

}  // namespace

void Crew::run(const std::vector<int>& parent, Direction direction, Callback<int, int> body) {
    const int count = int(parent.size());
    const bool rising = direction == Direction::to_root;
    const Lists children = positions_by_key(parent, count);
    std::vector<int> awaited(count);
    const auto offer = [&](int task) {
        ready_.push_back(task);
        ++offers_;
    };
    for (int task = count - 1; task >= 0; --task) {
        awaited[task] = rising ? children[task].size() : parent[task] >= 0;
        if (awaited[task] == 0) offer(task);
    }
    std::atomic<int> unfinished{count};
    const auto finish = [&](int task) {
        const std::lock_guard<std::mutex> lock(mutex_);
        if (!rising) {
            for (int child : children[task]) offer(child);
        } else if (parent[task] >= 0 && --awaited[parent[task]] == 0) {
            offer(parent[task]);
        }
        --unfinished;
    };
    run_team(threads_, [&](int thread) {
        [[maybe_unused]] const FlushToZero flush;
        while (unfinished) {
            for (Backoff backoff; unfinished && !offers_;) backoff.wait();
            check_interrupt();
            if (const int task = take_task(); task >= 0) {
                body(task, thread);
                finish(task);
            } else {
                help();
            }
        }
    });
}

void Crew::share(Index count, Callback<Index> body) {
    if (threads_ == 1 || count <= 1) {
        for (Index i = 0; i < count; ++i) {
            if (i > 0) check_interrupt();
            body(i);
        }
        return;
    }
    Loop loop{body, count};
    std::unique_lock<std::mutex> lock(mutex_);
    loops_.push_back(&loop);
    ++offers_;
    std::exception_ptr error;
    while (loop.next < count) {
        const Index i = claim(loop);
        lock.unlock();
        try {
            body(i);
            check_interrupt();
        } catch (...) {
            error = std::current_exception();
        }
        lock.lock();
        if (error && loop.next < count) close(loop);
    }
    lock.unlock();
    for (Backoff backoff; loop.helpers;) backoff.pause();
    if (error) std::rethrow_exception(error);
}

int Crew::take_task() {
    const std::lock_guard<std::mutex> lock(mutex_);
    if (ready_.empty()) return -1;
    const int task = ready_.back();  // the newest, whose inputs are still in a cache
    ready_.pop_back();
    --offers_;
    return task;
}

void Crew::help() {
    std::unique_lock<std::mutex> lock(mutex_);
    if (loops_.empty()) return;
    Loop& loop = *loops_.front();
    const Index i = claim(loop);
    ++loop.helpers;
    lock.unlock();
    loop.body(i);
    --loop.helpers;
}

Index Crew::claim(Loop& loop) {
    const Index i = loop.next++;
    if (loop.next == loop.count) close(loop);
    return i;
}

void Crew::close(Loop& loop) {
    loop.next = loop.count;
    loops_.erase(std::find(loops_.begin(), loops_.end(), &loop));
    --offers_;
}

}  // namespace blockprec::fronts
