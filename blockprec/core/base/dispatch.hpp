// Choosing, at run time, among the builds of a kernel for several instruction sets.
//
// A file named *.simd.cpp is compiled once for each set, with BLOCKPREC_ISA as the set's name, and
// puts all its code in the namespace blockprec::BLOCKPREC_ISA.
#pragma once

namespace blockprec {

enum class Isa { baseline, avx2, avx512 };  // the baseline is SSE2 on x86-64, and NEON on Arm

Isa best_isa();  // of this processor
Isa active_isa();
void set_isa(Isa isa);

}  // namespace blockprec

// BLOCKPREC_PER_ISA(declarations) declares functions in the namespace of each set.
// BLOCKPREC_DISPATCH(function(arguments)) calls the one for the active set.
// clang-format off
#ifdef BLOCKPREC_X86
#define BLOCKPREC_PER_ISA(...)         \
    namespace baseline { __VA_ARGS__ } \
    namespace avx2 { __VA_ARGS__ }     \
    namespace avx512 { __VA_ARGS__ }
#define BLOCKPREC_DISPATCH(...)                                                           \
    (::blockprec::active_isa() == ::blockprec::Isa::avx512 ? ::blockprec::avx512::__VA_ARGS__ \
     : ::blockprec::active_isa() == ::blockprec::Isa::avx2 ? ::blockprec::avx2::__VA_ARGS__   \
                                                           : ::blockprec::baseline::__VA_ARGS__)
#else
#define BLOCKPREC_PER_ISA(...) namespace baseline { __VA_ARGS__ }
#define BLOCKPREC_DISPATCH(...) (::blockprec::baseline::__VA_ARGS__)
#endif
// clang-format on
