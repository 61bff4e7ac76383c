/* Our kernel, compiled for the host. Its threads run backwards, to expose any reliance on order. */
#include "tests/standin/standin.h"

#include <algorithm>

static dim3 gridDim, blockDim, blockIdx, threadIdx;

#include "tasks/cuda/kernels.cu" // NOLINT(bugprone-suspicious-include)

namespace {

struct Launch {
    tq_launch argument;
    unsigned blocks, threads;
};

void run(void *arguments) {
    const Launch &launch = *static_cast<Launch *>(arguments);
    gridDim.x = launch.blocks;
    blockDim.x = launch.threads;
    for (blockIdx.x = launch.blocks; blockIdx.x-- > 0;)
        for (threadIdx.x = std::min<int64_t>(launch.threads, launch.argument.count);
             threadIdx.x-- > 0;)
            each_element(launch.argument);
}

template <typename... T> void translate(T *&...pointer) {
    ((pointer = pointer ? static_cast<T *>(standin_real(pointer, 1)) : nullptr), ...);
}

} // namespace

cudaError_t cudaLaunchKernel(const void *func, dim3 grid, dim3 block, void **args, size_t sharedMem,
                             cudaStream_t stream) {
    REQUIRE(func == reinterpret_cast<const void *>(each_element) && sharedMem == 0);
    REQUIRE(grid.x > 0 && block.x > 0 && block.x <= 1024 && sizeof(tq_launch) <= 4096);
    Launch launch = {*static_cast<tq_launch *>(args[0]), grid.x, block.x};
    tq_launch &a = launch.argument;
    if (standin_setting("STANDIN_NO_KERNEL", -1) == a.kind)
        return cudaSuccess;
    if (a.kind == TQ_RESHAPE)
        translate(a.reshaping.from, a.reshaping.to);
    else if (a.kind == TQ_MAP)
        translate(a.map.y, a.map.a, a.map.b, a.map.edges);
    else if (a.kind == TQ_GATHER)
        translate(a.gathering.lanes.data, a.gathering.images, a.gathering.pixel);
    else if (a.kind == TQ_EXPAND)
        translate(a.expansion.band, a.expansion.to);
    else
        translate(a.ruling.lanes.data, a.ruling.rule.b, a.ruling.rule.w, a.ruling.rule.y,
                  a.ruling.ray);
    return standin_defer(stream, run, &launch, sizeof launch);
}
