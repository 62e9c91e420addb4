#include "base/dispatch.hpp"

#include <atomic>

#include "base/arrays.hpp"

#ifdef BLOCKPREC_X86
#include <cpuid.h>
#endif

namespace blockprec {
namespace {

std::atomic<Isa> active{best_isa()};

}  // namespace

#ifdef BLOCKPREC_X86
// __builtin_cpu_supports would need a run-time library that not every toolchain links.
Isa best_isa() {
    const auto has = [](unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; };
    unsigned a, b, c, d;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !has(c, bit_OSXSAVE | bit_AVX | bit_FMA)) {
        return Isa::baseline;
    }
    unsigned saved;  // the registers that the operating system preserves
    __asm__("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    constexpr unsigned ymm = 0x06, zmm = 0xe0;
    if (!has(saved, ymm) || !__get_cpuid_count(7, 0, &a, &b, &c, &d) || !has(b, bit_AVX2)) {
        return Isa::baseline;
    }
    const bool wide = has(b, bit_AVX512F | bit_AVX512VL | bit_AVX512DQ | bit_AVX512BW);
    return wide && has(saved, zmm) ? Isa::avx512 : Isa::avx2;
}
#else
Isa best_isa() { return Isa::baseline; }
#endif

Isa active_isa() { return active.load(std::memory_order_relaxed); }

void set_isa(Isa isa) {
    require(Isa::baseline <= isa && isa <= best_isa(), "this processor lacks that instruction set");
    active = isa;
}

}  // namespace blockprec
