#include "panels/replay.hpp"

#include "base/threads.hpp"

namespace blockprec {
namespace {

void perform(const Step& step, Piece piece, In<Buffers> runs) {
    Product products[bundle];
    for (Index r = 0; r < runs.size; ++r) {
        const auto address = [&](Slot slot) { return runs[r].start[slot.buffer] + slot.offset; };
        Product& product = products[r] = {address(step.y), step.alpha, address(step.x)};
        for (const SlotTerm& term : step.terms) product.add_term(term.factor, address(term.vector));
        if (!step.matrix) BLOCKPREC_DISPATCH(sum_terms(piece.lo, piece.hi, product));
    }
    if (step.matrix) {
        BLOCKPREC_DISPATCH(
            multiply_panels(*step.matrix, piece.lo, piece.hi, products, int(runs.size)));
    }
}

}  // namespace

void replay(const std::vector<Step>& steps, In<Buffers> runs, int threads) {
    if (threads <= 1) {
        for (const Step& step : steps) {
            check_interrupt();
            for (Piece piece : step.pieces) perform(step, piece, runs);
        }
        return;
    }

    // Claims on each thread's share of each step. Those of one thread have cache lines to
    // themselves.
    const Index stride = steps.size() + sizeof(Counter) / sizeof(Index);
    std::vector<std::atomic<Index>> claims(threads * stride);
    Counter finished;  // pieces, of all steps

    run_team(threads, [&](int me) {
        Index through_this_step = 0;
        for (size_t s = 0; s < steps.size(); ++s) {
            const Step& step = steps[s];
            const Index count = step.pieces.size(), before_this_step = through_this_step;
            through_this_step += count;
            if (count == 1 && me > 0) continue;  // small steps all stay with the caller
            check_interrupt();
            for (Backoff backoff; finished.value < before_this_step;) backoff.wait();
            for (int turn = 0; turn < threads; ++turn) {
                const int owner = (me + turn) % threads;
                const Index first = count * owner / threads, end = count * (owner + 1) / threads;
                std::atomic<Index>& claimed = claims[owner * stride + s];
                while (first + claimed < end) {
                    const Index piece = first + claimed++;
                    if (piece >= end) break;
                    perform(step, step.pieces[piece], runs);
                    ++finished.value;
                }
            }
        }
    });
}

}  // namespace blockprec
