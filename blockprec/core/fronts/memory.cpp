#include "fronts/memory.hpp"

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <new>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace blockprec::fronts {
namespace {

constexpr std::size_t cache_line = 64;

std::size_t rounded_up(std::size_t value, std::size_t unit) {
    return (value + unit - 1) / unit * unit;
}

char* aligned(void* address, std::size_t unit) {
    return reinterpret_cast<char*>(rounded_up(reinterpret_cast<std::uintptr_t>(address), unit));
}

}  // namespace

Pages::Pages(std::size_t bytes) {
#ifdef __linux__
    constexpr std::size_t huge_page = 1 << 21;
    if (bytes >= huge_page) {
        mapped_ = rounded_up(bytes, huge_page) + huge_page;
        const int flags = MAP_PRIVATE | MAP_ANONYMOUS;
        allocation_ = mmap(nullptr, mapped_, PROT_READ | PROT_WRITE, flags, -1, 0);
        if (allocation_ == MAP_FAILED) throw std::bad_alloc();
        madvise(allocation_, mapped_, MADV_HUGEPAGE);
        data_ = aligned(allocation_, huge_page);
        return;
    }
#endif
    allocation_ = std::calloc(bytes + cache_line, 1);
    if (!allocation_) throw std::bad_alloc();
    data_ = aligned(allocation_, cache_line);
}

Pages::~Pages() {
#ifdef __linux__
    if (mapped_) munmap(allocation_, mapped_);
#endif
    if (!mapped_) std::free(allocation_);
}

void* Arena::take_bytes(std::size_t bytes) {
    bytes = rounded_up(bytes, cache_line);
    if (bytes > room_) {
        const bool alone = bytes > step_ / 4;  // the room that is left still serves smaller ones
        blocks_.push_back(std::make_unique<Pages>(alone ? bytes : step_));
        if (alone) return blocks_.back()->data();
        next_ = blocks_.back()->data();
        room_ = step_;
    }
    room_ -= bytes;
    next_ += bytes;
    return next_ - bytes;
}

char* Heap::take(std::size_t bytes) {
    bytes = rounded_up(bytes, cache_line);
    const std::lock_guard<std::mutex> lock(mutex_);
    for (std::size_t b = 0;; ++b) {
        if (b == blocks_.size()) {
            const std::size_t size = std::max(bytes, step_);
            auto pages = std::make_unique<Pages>(size);
            const Gap all{pages->data(), size};
            blocks_.push_back({std::move(pages), size, {all}});
        }
        std::vector<Gap>& gaps = blocks_[b].gaps;
        for (auto gap = gaps.begin(); gap != gaps.end(); ++gap) {
            if (gap->bytes < bytes) continue;
            char* data = gap->data;
            *gap = {data + bytes, gap->bytes - bytes};
            if (gap->bytes == 0) gaps.erase(gap);
            return data;
        }
    }
}

void Heap::give_back(char* data, std::size_t bytes) {
    bytes = rounded_up(bytes, cache_line);
    const std::lock_guard<std::mutex> lock(mutex_);
    const auto holds_it = [&](const Block& block) {
        return block.pages->data() <= data && data < block.pages->data() + block.bytes;
    };
    std::vector<Gap>& gaps = std::find_if(blocks_.begin(), blocks_.end(), holds_it)->gaps;
    auto next = std::find_if(gaps.begin(), gaps.end(), [&](Gap gap) { return gap.data > data; });
    if (next != gaps.end() && data + bytes == next->data) {
        bytes += next->bytes;
        next = gaps.erase(next);
    }
    if (next != gaps.begin() && next[-1].data + next[-1].bytes == data) {
        next[-1].bytes += bytes;
    } else {
        gaps.insert(next, {data, bytes});
    }
}

}  // namespace blockprec::fronts
