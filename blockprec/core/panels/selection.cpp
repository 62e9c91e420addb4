#include "panels/selection.hpp"

#include "sparse/structures.hpp"

namespace blockprec {
namespace {

template <class T>
void blend(Span<T> values, BlockSources own, BlockSources mirrored, const Panels out,
           Range panels) {
    for (Index I : panels) {
        const Index m = out.height(I);
        float* block = out.data.as<float>().data + out.offset[I];
        for (Index k : segment(out.indptr, I)) {
            const Index n = out.block_width(out.indices[k]);
            const auto source = [=](In<int64_t> positions) {
                const Index first = positions[k];
                require(0 <= first && first + m * n <= values.size, "a block lies out of range");
                return values.data + first;
            };
            if (own.weight != 0) {
                const T* A = source(own.positions);
                for (Index i = 0; i < m * n; ++i) block[i] = float(own.weight * A[i]);
            }
            if (mirrored.weight != 0) {
                const T* A = source(mirrored.positions);
                for (Index j = 0; j < n; ++j) {
                    for (Index i = 0; i < m; ++i)
                        block[j * m + i] += mirrored.weight * A[i * n + j];
                }
            }
            block += m * n;
        }
    }
}

}  // namespace

void locate_values(const Panels& A, Out<int64_t> own, Out<int64_t> mirrored) {
    std::vector<int32_t> next(A.indptr.begin(), A.indptr.end());  // in each row of the transpose
    for (Index I = 0; I < A.row_groups(); ++I) {
        check_interrupt_at(I);
        const Index m = A.height(I);
        Index position = A.offset[I];
        for (Index k : segment(A.indptr, I)) {
            const Index J = A.indices[k];
            own[k] = position;
            if (mirrored.size > 0) {
                require(next[J] < A.indptr[J + 1], "the pattern is not symmetric");
                mirrored[next[J]++] = position;
            }
            position += m * A.block_width(J);
        }
    }
}

void blend_blocks(const Values& values, BlockSources own, BlockSources mirrored,
                  const Panels& out) {
    parallel_for(out.row_groups(), 3 * out.cost(), [&](Index lo, Index hi) {
        with_floats(values, [&](auto entries) { blend(entries, own, mirrored, out, {lo, hi}); });
    });
}

}  // namespace blockprec
