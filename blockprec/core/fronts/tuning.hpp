// The numbers that tune the factorisation. None of them changes what is solved.
#pragma once

namespace blockprec::fronts::tuning {

// Rows of one group. Equal rows need not be coupled, and a group is stored as if they were.
constexpr int largest_group = 64;

// Velocities that touch the same pressures form a group, unless their rows differ in length by more
// than the first factor, or the pattern would grow by more than the second. Three components that
// are not coupled make it grow threefold.
constexpr double unequal_lengths = 1.6;
constexpr double added_entries = 3.2;

// A vertex with more neighbours than this times the root of the graph's size is ordered last. It
// would make the ordering quadratic, as the multiplier of a mean pressure does.
constexpr double hub_degree = 10;

// Nested dissection.
constexpr int smallest_part = 200;      // vertices of a part that is still worth cutting
constexpr int coarsest_graph = 100;     // vertices on which the first separators are grown
constexpr int first_separators = 6;     // how many are tried there
constexpr double heaviest_side = 0.62;  // its share of the weight
constexpr int fruitless_moves = 100;    // after which a pass of refinement turns back
constexpr int refinement_passes = 6;

// A front joins its parent if that saves time. These are costs in floating-point operations.
constexpr double cost_of_front = 40000;       // its bookkeeping
constexpr double cost_of_update_entry = 60;   // clearing it, storing it and adding it to the parent
constexpr double cost_of_factor_entry = 300;  // a fresh page, and some ten readings in solves

// The tree is cut into tasks with at most this share of the factor, unless they would be too small.
constexpr double pieces = 64;
constexpr double smallest_piece = 30000;  // entries

// The dense elimination. A strip of pivots updates its window, a window updates the other pivots'
// columns, and the border is updated last.
constexpr int strip = 16;
constexpr int window = 192;
constexpr int product_depth = 256;  // columns of the factor in one pass over the border
constexpr int product_rows = 192;   // rows of those that stay in the second-level cache

// Threads share a loop in parts of at least this size.
constexpr double shared_flops = 2e6;
constexpr double shared_entries = 3e4;

// Bytes of an update that is small enough to stay in its thread's cache.
constexpr int small_update = 1 << 17;

// Bytes of one array that are asked for ahead of their use.
constexpr int prefetched_bytes = 1 << 14;

}  // namespace blockprec::fronts::tuning
