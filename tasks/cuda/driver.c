/* The CUDA device: its memory, streams and events, and its failures. */
#include "tasks/cuda/gpu.h"

#include <stdio.h>
#include <stdlib.h>

#define WAY_OUT "use --device cpu"

bool tq_runtime_ok(tq_gpu *gpu, cudaError_t code, const char *action) {
    const tq_gpu_config *c = &gpu->config;
    if (code == cudaErrorMemoryAllocation)
        c->fail(c->call, TQ_ERR_MEMORY,
                "cuda:%d is out of memory; lower --device-memory, or " WAY_OUT, c->index);
    else if (code != cudaSuccess)
        c->fail(c->call, TQ_ERR_DEVICE,
                "cuda:%d failed to %s: %s; run again to resume, or " WAY_OUT, c->index, action,
                cudaGetErrorString(code));
    return code == cudaSuccess;
}

bool tq_library_ok(tq_gpu *gpu, unsigned code, const char *function) {
    const tq_gpu_config *c = &gpu->config;
    if (code)
        c->fail(c->call, TQ_ERR_DEVICE,
                "cuda:%d: %s failed with status %u; lower --device-memory, or " WAY_OUT, c->index,
                function, code);
    return code == 0;
}

bool tq_gpu_enter(tq_gpu *gpu) {
    return tq_runtime_ok(gpu, cudaSetDevice(gpu->config.index), "start") &&
           !gpu->config.call->status;
}

void tq_gpu_launch(tq_gpu *gpu, int64_t count, tq_launch launch) {
    launch.count = count;
    if (count > 0 && tq_gpu_enter(gpu))
        tq_runtime_ok(gpu, tq_launch_kernel(&launch, gpu->stream[TQ_COMPUTE]), "launch a kernel");
}

/* ---- Queues -------------------------------------------------------------------------------- */

static void copy(tq_gpu *gpu, tq_queue queue, bool up, void *host, void *device, int64_t bytes) {
    if (tq_gpu_enter(gpu))
        tq_runtime_ok(gpu,
                      cudaMemcpyAsync(up ? device : host, up ? host : device, (size_t)bytes,
                                      up ? cudaMemcpyHostToDevice : cudaMemcpyDeviceToHost,
                                      gpu->stream[queue]),
                      "copy");
}

static void mark(tq_gpu *gpu, tq_queue queue, int slot) {
    tq_gpu_enter(gpu);
    tq_runtime_ok(gpu, cudaEventRecord(gpu->event[queue][slot], gpu->stream[queue]),
                  "set an event");
}

static void follow(tq_gpu *gpu, tq_queue follower, tq_queue queue, int slot) {
    tq_gpu_enter(gpu);
    tq_runtime_ok(gpu, cudaStreamWaitEvent(gpu->stream[follower], gpu->event[queue][slot], 0),
                  "order its streams");
}

/* Even after a failure, since the host must not free memory that is in transfer. */
static void await(tq_gpu *gpu, tq_queue queue, int slot) {
    tq_gpu_enter(gpu);
    tq_runtime_ok(gpu,
                  slot == TQ_ALL_SO_FAR ? cudaStreamSynchronize(gpu->stream[queue])
                                        : cudaEventSynchronize(gpu->event[queue][slot]),
                  "finish its work");
}

static void await_all(tq_gpu *gpu) {
    for (tq_queue queue = 0; queue < TQ_QUEUES; queue++)
        if (gpu->stream[queue])
            await(gpu, queue, TQ_ALL_SO_FAR);
}

/* ---- Memory -------------------------------------------------------------------------------- */

static int64_t available(const tq_gpu *gpu) {
    return gpu->config.budget - gpu->held;
}

static void *allocate(tq_gpu *gpu, int64_t bytes) {
    const tq_gpu_config *c = &gpu->config;
    void *memory = NULL;
    if (bytes > available(gpu))
        c->fail(c->call, TQ_ERR_MEMORY,
                "too little device memory: this job needs more than %" PRId64
                "M; raise --device-memory, or " WAY_OUT,
                (gpu->held + bytes) / TQ_MIB);
    if (!tq_gpu_enter(gpu) || !tq_runtime_ok(gpu, cudaMalloc(&memory, (size_t)bytes), "allocate"))
        return NULL;
    gpu->held += bytes;
    return memory;
}

static void release(tq_gpu *gpu, void *memory, int64_t bytes) {
    if (!memory)
        return;
    await_all(gpu);
    cudaFree(memory);
    gpu->held -= bytes;
}

static void empty(tq_gpu *gpu, tq_buffer *buffer) {
    if (buffer == &gpu->library_on_host) {
        await_all(gpu);
        free(buffer->data);
    } else {
        release(gpu, buffer->data, buffer->bytes);
    }
    *buffer = (tq_buffer){0};
}

/* Growing waits for the device, but the first few tasks of a phase find the largest size. */
char *tq_gpu_reserve(tq_gpu *gpu, tq_buffer *buffer, int64_t bytes) {
    if (buffer->data && bytes <= buffer->bytes)
        return buffer->data;
    empty(gpu, buffer);
    bytes = tq_round_up(bytes + 1, 4096);
    buffer->data = buffer == &gpu->library_on_host ? malloc((size_t)bytes) : allocate(gpu, bytes);
    buffer->bytes = buffer->data ? bytes : 0;
    if (!buffer->data)
        gpu->config.fail(gpu->config.call, TQ_ERR_MEMORY, "out of memory");
    return buffer->data;
}

static void drain(tq_gpu *gpu) {
    empty(gpu, &gpu->own);
    empty(gpu, &gpu->library);
    empty(gpu, &gpu->library_on_host);
}

static bool pin(tq_gpu *gpu, void *host, int64_t bytes) {
    if (tq_gpu_enter(gpu) && cudaHostRegister(host, (size_t)bytes, 0) == cudaSuccess)
        return true;
    cudaGetLastError(); /* or a library would take the refusal for its own */
    return false;
}

static void unpin(tq_gpu *gpu, void *host) {
    tq_gpu_enter(gpu);
    cudaHostUnregister(host);
}

/* ---- The device ---------------------------------------------------------------------------- */

/* Leaves in `local_ranks` how many of them use this device. */
static bool find_device(tq_gpu_config *c) {
    int count = 0;
    cudaError_t code = cudaGetDeviceCount(&count);
    if (code == cudaErrorInsufficientDriver || code == cudaErrorStubLibrary)
        c->fail(c->call, TQ_ERR_DEVICE,
                "no NVIDIA driver for CUDA %d was found (libcuda.so.1); install one, or " WAY_OUT,
                CUDART_VERSION / 1000);
    else if (code != cudaSuccess || count == 0)
        c->fail(
            c->call, TQ_ERR_DEVICE,
            "no CUDA device was found (%s); check nvidia-smi and CUDA_VISIBLE_DEVICES, or " WAY_OUT,
            cudaGetErrorString(code));
    else if (c->index >= count)
        c->fail(c->call, TQ_ERR_DEVICE, "there is no cuda:%d; choose from cuda:0 to cuda:%d",
                c->index, count - 1);
    if (c->call->status || count == 0)
        return false;
    if (c->index < 0) {
        c->index = c->local_rank % count;
        c->local_ranks = (int)tq_ceil_div(c->local_ranks - c->index, count);
    }
    return true;
}

static bool make_queues(tq_gpu *gpu) {
    cudaError_t code = cudaSuccess;
    for (tq_queue queue = 0; queue < TQ_QUEUES && !code; queue++) {
        code = cudaStreamCreateWithFlags(&gpu->stream[queue], cudaStreamNonBlocking);
        for (int k = 0; k < TQ_MARKS && !code; k++)
            code = cudaEventCreateWithFlags(&gpu->event[queue][k],
                                            cudaEventDisableTiming | cudaEventBlockingSync);
    }
    return tq_runtime_ok(gpu, code, "make its streams");
}

/* The libraries' defaults keep scalars on the host, and TF32 off. */
static bool start_libraries(tq_gpu *gpu) {
    cudaStream_t stream = gpu->stream[TQ_COMPUTE];
    return tq_library_ok(gpu, cublasCreate(&gpu->blas), "cublasCreate") &&
           tq_library_ok(gpu, cublasSetStream(gpu->blas, stream), "cublasSetStream") &&
           tq_library_ok(gpu, cusolverDnCreate(&gpu->solver), "cusolverDnCreate") &&
           tq_library_ok(gpu, cusolverDnSetStream(gpu->solver, stream), "cusolverDnSetStream") &&
           tq_library_ok(gpu, cusolverDnCreateParams(&gpu->params), "cusolverDnCreateParams") &&
           tq_library_ok(gpu, cusparseCreate(&gpu->sparse), "cusparseCreate") &&
           tq_library_ok(gpu, cusparseSetStream(gpu->sparse, stream), "cusparseSetStream");
}

/* The libraries load their kernels on first use, and need some memory for them. */
static bool settle_budget(tq_gpu *gpu) {
    size_t free_bytes = 0, total;
    if (!tq_runtime_ok(gpu, cudaMemGetInfo(&free_bytes, &total), "report its memory"))
        return false;
    tq_gpu_config *c = &gpu->config;
    int64_t most = (int64_t)(free_bytes - free_bytes / 10);
    c->budget = c->budget ? tq_min(c->budget, most) : most / tq_max(1, c->local_ranks);
    return true;
}

static void close_gpu(tq_gpu *gpu) {
    drain(gpu);
    release(gpu, gpu->info, sizeof *gpu->info);
    if (gpu->sparse)
        cusparseDestroy(gpu->sparse);
    if (gpu->params)
        cusolverDnDestroyParams(gpu->params);
    if (gpu->solver)
        cusolverDnDestroy(gpu->solver);
    if (gpu->blas)
        cublasDestroy(gpu->blas);
    for (tq_queue queue = 0; queue < TQ_QUEUES && gpu->stream[queue]; queue++) {
        for (int k = 0; k < TQ_MARKS && gpu->event[queue][k]; k++)
            cudaEventDestroy(gpu->event[queue][k]);
        cudaStreamDestroy(gpu->stream[queue]);
    }
    free(gpu);
}

static tq_gpu *open_gpu(const tq_gpu_config *config, tq_label *name) {
    tq_gpu *gpu = calloc(1, sizeof *gpu);
    if (!gpu) {
        config->fail(config->call, TQ_ERR_MEMORY, "out of memory");
        return NULL;
    }
    gpu->config = *config;
    if (find_device(&gpu->config) && tq_gpu_enter(gpu) && make_queues(gpu) &&
        start_libraries(gpu) && settle_budget(gpu))
        gpu->info = allocate(gpu, sizeof *gpu->info);
    snprintf(name->text, sizeof name->text, "cuda:%d", gpu->config.index);
    if (gpu->info)
        return gpu;
    close_gpu(gpu);
    return NULL;
}

static const tq_backend backend = {
    tq_cuda_geqrt, tq_cuda_gemqrt, tq_cuda_tpqrt, tq_cuda_tpmqrt,       tq_cuda_gemm,
    tq_cuda_syrk,  tq_cuda_trsm,   tq_cuda_potrf, tq_cuda_band_product, tq_cuda_map,
    tq_cuda_norm,  tq_cuda_sum,    tq_cuda_spmm,  tq_cuda_gather,       tq_cuda_rule};

TQ_API const tq_driver tq_cuda_plugin = {open_gpu, close_gpu, allocate, release, available,
                                         drain,    pin,       unpin,    copy,    mark,
                                         follow,   await,     &backend};
