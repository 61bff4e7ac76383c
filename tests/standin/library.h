/* What the stand-ins for cuBLAS, cuSOLVER and cuSPARSE share. */
#ifndef TQ_TESTS_STANDIN_LIBRARY_H
#define TQ_TESTS_STANDIN_LIBRARY_H

#include "base/matrix.h"
#include "tests/standin/standin.h"

#include <library_types.h>
#include <stdlib.h>

/* Each library's handle. */
typedef struct handle {
    cudaStream_t stream;
} handle;

static inline void *new_handle(void) {
    return calloc(1, sizeof(handle));
}

/* The libraries' status is 0, or one of their failures. */
static inline int defer_on(void *library, void (*run)(void *), const void *arguments,
                           size_t bytes) {
    return standin_defer(((handle *)library)->stream, run, arguments, bytes) ? 6 : 0;
}

static inline tq_type type_of(cudaDataType type) {
    REQUIRE(type == CUDA_R_32F || type == CUDA_R_64F);
    return type == CUDA_R_32F ? TQ_FLOAT32 : TQ_FLOAT64;
}

/* Checks a matrix by columns on the device, and returns its real memory. */
static inline tq_matrix device_matrix(const void *data, tq_type type, int64_t rows, int64_t cols,
                                      int64_t leading) {
    REQUIRE(rows > 0 && cols > 0 && leading >= rows &&
            (uintptr_t)data % (uintptr_t)tq_type_size(type) == 0);
    void *real = standin_real(data, ((cols - 1) * leading + rows) * tq_type_size(type));
    return (tq_matrix){real, type, rows, cols, 1, leading};
}

static inline double host_scalar(const void *scalar, tq_type type) {
    REQUIRE(!standin_is_device(scalar));
    return tq_load(scalar, type, 0);
}

#endif
