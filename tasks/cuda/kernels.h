/* Our own kernel: what the libraries lack, element by element. */
#ifndef TQ_TASKS_CUDA_KERNELS_H
#define TQ_TASKS_CUDA_KERNELS_H

#include "tasks/elements.h"
#include "tasks/low_rank/band.h"

#include <cuda_runtime_api.h>

typedef enum tq_shape {
    TQ_WHOLE,
    TQ_UPPER_PART, /* with zeros below */
    TQ_OVER_UPPER, /* leaving what is below */
    TQ_UNIT_LOWER_PART,
    TQ_IDENTITY,      /* needs no source */
    TQ_NAN_ON_FAILURE /* the source is cuSOLVER's info */
} tq_shape;

/* Copies a shape between two matrices that are stored by columns. */
typedef struct tq_reshaping {
    tq_shape shape;
    const void *from;
    void *to;
    int64_t is_single, rows, from_step, to_step;
} tq_reshaping;

/* Makes a band a dense matrix, stored by columns. */
typedef struct tq_expansion {
    const tq_band *band;
    float *to;
    int64_t rows, cols;
} tq_expansion;

typedef enum tq_launch_kind { TQ_RESHAPE, TQ_MAP, TQ_GATHER, TQ_RULE, TQ_EXPAND } tq_launch_kind;

typedef struct tq_launch {
    tq_launch_kind kind;
    int64_t count;
    union {
        tq_reshaping reshaping;
        tq_map map;
        tq_gathering gathering;
        tq_ruling ruling;
        tq_expansion expansion;
    };
} tq_launch;

#ifdef __cplusplus
extern "C"
#endif
    cudaError_t
    tq_launch_kernel(tq_launch *launch, cudaStream_t stream);

#endif
