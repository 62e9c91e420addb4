// Memory for the factors and for the updates that wait for their parents. A fresh page costs as
// much as the arithmetic on it, so large blocks lie on huge pages, and scratch space is used again.
#pragma once

#include <cstddef>
#include <memory>
#include <mutex>
#include <vector>

namespace blockprec::fronts {

// A block of zeros that starts on a cache line.
class Pages {
public:
    explicit Pages(std::size_t bytes);
    Pages(const Pages&) = delete;
    ~Pages();

    char* data() const { return data_; }

private:
    void* allocation_;
    std::size_t mapped_ = 0;
    char* data_;
};

// Hands out zeros, which last as long as it does. It grows by `step` bytes at a time.
class Arena {
public:
    explicit Arena(std::size_t step) : step_(step) {}

    template <class T>
    T* take(std::size_t count) {
        return static_cast<T*>(take_bytes(count * sizeof(T)));
    }

private:
    void* take_bytes(std::size_t bytes);

    std::vector<std::unique_ptr<Pages>> blocks_;
    std::size_t step_, room_ = 0;
    char* next_ = nullptr;
};

// Lends memory to any thread, and prefers that which has been lent before.
class Heap {
public:
    explicit Heap(std::size_t step) : step_(step) {}

    char* take(std::size_t bytes);
    void give_back(char* data, std::size_t bytes);

private:
    struct Gap {
        char* data;
        std::size_t bytes;
    };
    struct Block {
        std::unique_ptr<Pages> pages;
        std::size_t bytes;
        std::vector<Gap> gaps;  // by address
    };

    std::vector<Block> blocks_;
    std::size_t step_;
    std::mutex mutex_;
};

}  // namespace blockprec::fronts
