// A pool of threads, and the way out of a long loop on Ctrl-C.
//
// Give every output one writer, and add partial sums in a fixed order. Results then do not depend
// on the number of threads. An exception on any thread stops the others and reaches the caller.
#pragma once

#include <atomic>
#include <chrono>
#include <limits>

#include "base/arrays.hpp"

namespace blockprec {

// A borrowed lambda. Unlike std::function it allocates nothing, and compiles in no time.
template <class... Args>
class Callback {
public:
    template <class Body>
    Callback(const Body& body)
        : body_(&body), call_([](const void* body, Args... args) {
              // No store can reach a local copy, so what it captures by value stays in registers.
              const Body copy = *static_cast<const Body*>(body);
              copy(args...);
          }) {}

    BLOCKPREC_INLINE void operator()(Args... args) const { call_(body_, args...); }

private:
    const void* body_;
    void (*call_)(const void*, Args...);
};

// At most so many threads, and one for each so many bytes of work.
struct ThreadLimits {
    int threads;
    double bytes_per_thread;
};

ThreadLimits thread_limits();
void set_thread_limits(ThreadLimits limits);

// How many threads are worth waking for work that takes as long as reading so many bytes.
int thread_count(double bytes = std::numeric_limits<double>::infinity());

// Calls body(lo, hi) on ranges that cover 0..count, and checks for Ctrl-C between them. A thread
// gets one range, or several if the work is long.
void parallel_for(Index count, double bytes, Callback<Index, Index> body);

// Calls body(task) for each of 0..count, on at most so many threads. Each thread starts on its own
// stretch of the tasks, and then helps the others.
void parallel_tasks(Index count, int threads, Callback<Index> body);

// Calls body(0) here, and offers body(1) to body(threads - 1) to the pool. An offer lapses when
// body(0) returns, and none is made while the pool serves another call. So each body must take
// work from a common store until none is left, and may only wait for work that has been begun.
void run_team(int threads, Callback<int> body);

// Throws if the user has pressed Ctrl-C or another thread of the team has failed. Any thread may
// call it. It costs a reading of the clock, so call it between pieces of work, not for each entry.
void check_interrupt();

// How `check_interrupt` asks Python. The function throws if a signal handler did.
void set_signal_check(void (*check)());

// Waits for another thread, as in `for (Backoff backoff; !ready();) backoff.wait();`
// It spins at first, and then gives way, since that thread may need this very core.
class Backoff {
public:
    void wait();                                  // throws as `check_interrupt` does
    std::chrono::steady_clock::duration pause();  // never throws; returns the time waited so far

private:
    int spins_ = 0;
    std::chrono::steady_clock::time_point since_;
};

// A number that threads share, on a cache line of its own.
struct alignas(128) Counter {
    std::atomic<Index> value{0};
};

}  // namespace blockprec
