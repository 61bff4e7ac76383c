/* Devices, streams and events. */
#include "base/math/random.h"
#include "tests/standin/standin.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_STREAMS = 8 };

typedef struct work {
    struct work *next;
    void (*run)(void *arguments); /* NULL for a wait */
    cudaStream_t awaited;
    int64_t position; /* in that stream */
    _Alignas(16) char arguments[];
} work;

struct CUstream_st {
    bool live;
    int device;
    int64_t queued, done;
    work *first, *last;
};

struct CUevent_st {
    cudaStream_t stream; /* NULL until it is recorded */
    int64_t position;
};

static pthread_mutex_t lock = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
static struct CUstream_st streams[MOST_STREAMS];
static _Thread_local int current_device;
static uint64_t seed;
static int64_t until_failure;
static cudaError_t failure;

void standin_require(bool holds, const char *condition, const char *function) {
    if (holds)
        return;
    fprintf(stderr, "CUDA stand-in: %s requires %s\n", function, condition);
    abort();
}

int64_t standin_setting(const char *name, int64_t absent) {
    const char *text = getenv(name);
    return text ? strtoll(text, NULL, 10) : absent;
}

void standin_lock(void) {
    pthread_mutex_lock(&lock);
}

void standin_unlock(void) {
    pthread_mutex_unlock(&lock);
}

/* Runs the first work of some stream that may go on. */
static bool step(void) {
    cudaStream_t ready[MOST_STREAMS];
    uint64_t count = 0;
    for (cudaStream_t s = streams; s < streams + MOST_STREAMS; s++)
        if (s->first && (!s->first->awaited || s->first->awaited->done >= s->first->position))
            ready[count++] = s;
    if (count == 0)
        return false;
    cudaStream_t s = ready[tq_random_bits(&seed) % count];
    work *w = s->first;
    s->first = w->next;
    if (w->run && --until_failure == 0)
        failure = cudaErrorIllegalAddress;
    if (w->run && !failure)
        w->run(w->arguments);
    s->done++;
    free(w);
    return true;
}

static cudaError_t enqueue(cudaStream_t s, const work *head, const void *arguments, size_t bytes) {
    work *w = malloc(sizeof *w + bytes);
    if (!w)
        abort();
    memcpy(w, head, sizeof *w);
    memcpy(w->arguments, arguments, bytes);
    standin_lock();
    REQUIRE(s >= streams && s < streams + MOST_STREAMS && s->live && s->device == current_device);
    *(s->first ? &s->last->next : &s->first) = w;
    s->last = w;
    s->queued++;
    while (tq_random_bits(&seed) % 4 == 0 && step())
        continue;
    cudaError_t code = failure;
    standin_unlock();
    return code;
}

cudaError_t standin_defer(cudaStream_t stream, void (*run)(void *), const void *arguments,
                          size_t bytes) {
    return enqueue(stream, &(work){.run = run}, arguments, bytes);
}

bool standin_is_idle(void) {
    bool idle = true;
    for (cudaStream_t s = streams; s < streams + MOST_STREAMS; s++)
        idle &= !s->first;
    return idle;
}

cudaError_t cudaGetDeviceCount(int *count) {
    seed = (uint64_t)standin_setting("STANDIN_SEED", 1);
    until_failure = standin_setting("STANDIN_FAIL", 0);
    *count = (int)standin_setting("STANDIN_DEVICES", 2);
    return *count ? cudaSuccess : cudaErrorNoDevice;
}

cudaError_t cudaSetDevice(int device) {
    REQUIRE(device >= 0 && device < standin_setting("STANDIN_DEVICES", 2));
    current_device = device;
    return cudaSuccess;
}

cudaError_t cudaGetLastError(void) {
    return cudaSuccess;
}

const char *cudaGetErrorString(cudaError_t error) {
    return error == cudaErrorIllegalAddress ? "an illegal memory access" : "the stand-in has none";
}

cudaError_t cudaStreamCreateWithFlags(cudaStream_t *pStream, unsigned flags) {
    cudaStream_t s = streams;
    while (s->live)
        s++;
    REQUIRE(s < streams + MOST_STREAMS - 1 && flags == cudaStreamNonBlocking);
    *s = (struct CUstream_st){true, .device = current_device};
    *pStream = s;
    return cudaSuccess;
}

cudaError_t cudaStreamDestroy(cudaStream_t stream) {
    REQUIRE(stream->live && !stream->first);
    stream->live = false;
    return cudaSuccess;
}

cudaError_t cudaEventCreateWithFlags(cudaEvent_t *event, unsigned flags) {
    (void)flags;
    *event = calloc(1, sizeof **event);
    return *event ? cudaSuccess : cudaErrorMemoryAllocation;
}

cudaError_t cudaEventDestroy(cudaEvent_t event) {
    free(event);
    return cudaSuccess;
}

cudaError_t cudaEventRecord(cudaEvent_t event, cudaStream_t stream) {
    standin_lock();
    REQUIRE(stream->live && stream->device == current_device);
    *event = (struct CUevent_st){stream, stream->queued};
    standin_unlock();
    return cudaSuccess;
}

cudaError_t cudaStreamWaitEvent(cudaStream_t stream, cudaEvent_t event, unsigned flags) {
    standin_lock();
    work wait = {.awaited = event->stream, .position = event->position};
    standin_unlock();
    REQUIRE(flags == 0);
    return stream - streams + 1 == standin_setting("STANDIN_NO_WAIT", 0)
               ? cudaSuccess
               : enqueue(stream, &wait, "", 0);
}

cudaError_t cudaEventSynchronize(cudaEvent_t event) {
    standin_lock();
    while (event->stream && event->stream->done < event->position)
        REQUIRE(step());
    cudaError_t code = failure;
    standin_unlock();
    return code;
}

cudaError_t cudaStreamSynchronize(cudaStream_t stream) {
    struct CUevent_st end;
    cudaEventRecord(&end, stream);
    return cudaEventSynchronize(&end);
}
