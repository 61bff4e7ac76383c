/* A strict stand-in for the CUDA calls that tasks/cuda makes, for machines without a GPU.
 *
 * Device addresses fault on the host, fresh memory is NaN, and each stream's work is deferred and
 * runs in a random order that only events constrain. A call that breaks a rule aborts the process.
 *
 *   STANDIN_SEED       of that order
 *   STANDIN_DEVICES    how many there are (2)
 *   STANDIN_CAPACITY   of the device, in bytes (1 GiB)
 *   STANDIN_TAKEN      bytes of it that another program takes after the first query
 *   STANDIN_FAIL       the Nth piece of work fails, and so does all after it
 *   STANDIN_NO_PINNING refuses to register host memory
 *   STANDIN_NO_WAIT    the Nth stream ignores cudaStreamWaitEvent, as if the call were missing
 *   STANDIN_NO_COPY    the Nth download is skipped, likewise
 *   STANDIN_NO_KERNEL  launches of this tq_launch_kind do nothing
 *   STANDIN_BAD_TAU    larft gives NaN for a reflector with tau = 0
 */
#ifndef TQ_TESTS_STANDIN_H
#define TQ_TESTS_STANDIN_H

#include <cuda_runtime_api.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define REQUIRE(condition) standin_require(condition, #condition, __func__)
void standin_require(bool holds, const char *condition, const char *function);

int64_t standin_setting(const char *name, int64_t absent);

/* Copies the arguments, which `run` gets later. `run` may call the next two functions. */
cudaError_t standin_defer(cudaStream_t stream, void (*run)(void *arguments), const void *arguments,
                          size_t bytes);

/* Where device memory really is. The range must lie in one live allocation. */
void *standin_real(const void *device, int64_t bytes);
bool standin_is_device(const void *address);

/* memory.c calls this before it frees or unpins: no stream may hold work. */
bool standin_is_idle(void);

/* Around every access to the stand-in's own state. It nests. */
void standin_lock(void);
void standin_unlock(void);

#ifdef __cplusplus
}
#endif
#endif
