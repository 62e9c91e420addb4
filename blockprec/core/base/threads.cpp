#include "base/threads.hpp"

#include <algorithm>
#include <condition_variable>
#include <exception>
#include <memory>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

#ifndef _WIN32
#include <pthread.h>
#endif

namespace blockprec {
namespace {

using Clock = std::chrono::steady_clock;
using namespace std::chrono_literals;

constexpr double bytes_per_range = 200e6;  // some tens of milliseconds
constexpr int spins_before_yielding = 200;
constexpr auto signal_period = 50ms;
// A core that has gone idle can take milliseconds to wake in a virtual machine.
constexpr auto time_before_sleeping = 3ms;

std::atomic<int> thread_limit{1};
std::atomic<double> bytes_per_thread{1};
void (*signal_check)() = nullptr;

struct Cancelled {};  // unwinds a thread whose team has failed elsewhere

struct Team {
    explicit Team(Callback<int> body) : body(body) {}

    // Keeps the first exception for the caller.
    template <class Action>
    void attempt(Action action) {
        try {
            action();
        } catch (...) {
            if (!failed.exchange(true)) error = std::current_exception();
        }
    }

    Callback<int> body;
    std::atomic<bool> failed{false};
    std::exception_ptr error;
};

thread_local Team* current_team = nullptr;
thread_local bool is_worker = false;
thread_local Clock::time_point last_signal_check;

class alignas(128) Worker {
public:
    explicit Worker(int number) : number_(number) {
        std::thread([this] { serve(); }).detach();
    }

    void offer(Team& team) {
        team_ = &team;
        state_ = offered;
        if (asleep_) {
            std::lock_guard<std::mutex> lock(mutex_);
            alarm_.notify_one();
        }
    }

    // Takes back an offer that is still open. Returns whether the worker is out of the team.
    bool dismiss() { return state_ == idle || change(offered, idle); }

private:
    enum State { idle, offered, working };

    bool change(State from, State to) {
        return state_ == from && state_.compare_exchange_strong(from, to);
    }

    void serve() {
        is_worker = true;
        while (true) {
            await_offer();
            if (!change(offered, working)) continue;
            current_team = team_;
            team_->attempt([&] { team_->body(number_); });
            state_ = idle;
        }
    }

    void await_offer() {
        for (Backoff backoff; state_ != offered;) {
            if (backoff.pause() < time_before_sleeping) continue;
            std::unique_lock<std::mutex> lock(mutex_);
            asleep_ = true;
            // Even an offer that has lapsed ends the sleep, since more are likely to follow.
            if (state_ != offered) alarm_.wait(lock);
            asleep_ = false;
            return;
        }
    }

    const int number_;
    Team* team_ = nullptr;
    std::atomic<State> state_{idle};
    std::atomic<bool> asleep_{false};
    std::mutex mutex_;
    std::condition_variable alarm_;
};

struct Pool {
    // Returns how many workers there are, which is fewer if the system refuses more threads.
    int hire(int count) noexcept {
        try {
            workers.reserve(count);
            while (int(workers.size()) < count) {
                workers.push_back(std::make_unique<Worker>(int(workers.size()) + 1));
            }
        } catch (const std::exception&) {
            return int(workers.size());
        }
        return count;
    }

    std::atomic<bool> busy{false};
    std::vector<std::unique_ptr<Worker>> workers;
};

// It is never destroyed, since its threads run until the process ends. The child of a fork has
// none of them, and starts afresh.
Pool& the_pool() {
    static Pool* pool = [] {
#ifndef _WIN32
        pthread_atfork(nullptr, nullptr, [] { pool = new Pool; });
#endif
        return new Pool;
    }();
    return *pool;
}

void relax_processor() {
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("isb");
#endif
}

}  // namespace

ThreadLimits thread_limits() { return {thread_limit, bytes_per_thread}; }

void set_thread_limits(ThreadLimits limits) {
    require(limits.threads > 0 && limits.bytes_per_thread > 0, "the limits must be positive");
    thread_limit = limits.threads;
    bytes_per_thread = limits.bytes_per_thread;
}

void set_signal_check(void (*check)()) { signal_check = check; }

int thread_count(double bytes) {
    return int(std::max(1.0, std::min<double>(thread_limit, bytes / bytes_per_thread)));
}

void check_interrupt() {
    if (current_team && current_team->failed) throw Cancelled{};
    if (is_worker || !signal_check) return;
    const auto now = Clock::now();
    if (now - last_signal_check < signal_period) return;
    last_signal_check = now;
    signal_check();
}

Clock::duration Backoff::pause() {
    if (spins_ < spins_before_yielding) {
        if (++spins_ == spins_before_yielding) since_ = Clock::now();
        relax_processor();
        return {};
    }
    const auto waited = Clock::now() - since_;
    if (waited < time_before_sleeping) {
        std::this_thread::yield();
    } else {
        std::this_thread::sleep_for(100us);
    }
    return waited;
}

void Backoff::wait() {
    if (pause() > Clock::duration::zero()) check_interrupt();
}

void run_team(int threads, Callback<int> body) {
    Pool& pool = the_pool();
    if (threads <= 1 || pool.busy.exchange(true)) return body(0);

    Team team(body);
    current_team = &team;
    const int helpers = pool.hire(threads - 1);
    for (int w = 0; w < helpers; ++w) pool.workers[w]->offer(team);
    team.attempt([&] { body(0); });
    for (int w = 0; w < helpers; ++w) {
        for (Backoff backoff; !pool.workers[w]->dismiss();) {
            if (backoff.pause() > signal_period) team.attempt(check_interrupt);
        }
    }
    current_team = nullptr;
    pool.busy = false;
    if (team.failed) std::rethrow_exception(team.error);
}

void parallel_tasks(Index count, int threads, Callback<Index> body) {
    threads = int(std::min<Index>(threads, count));
    if (threads <= 1) {
        for (Index task = 0; task < count; ++task) {
            if (task > 0) check_interrupt();
            body(task);
        }
        return;
    }
    std::vector<Counter> claimed(threads);
    run_team(threads, [&](int me) {
        for (int turn = 0; turn < threads; ++turn) {
            const int owner = (me + turn) % threads;
            const Index first = count * owner / threads, end = count * (owner + 1) / threads;
            for (Index task; (task = first + claimed[owner].value++) < end;) {
                check_interrupt();
                body(task);
            }
        }
    });
}

void parallel_for(Index count, double bytes, Callback<Index, Index> body) {
    const int threads = thread_count(bytes);
    const double each = std::min(1e6, 1 + bytes / threads / bytes_per_range);
    const Index ranges = std::min(count, threads * Index(each));
    parallel_tasks(ranges, threads, [&](Index range) {
        body(count * range / ranges, count * (range + 1) / ranges);
    });
}

}  // namespace blockprec
