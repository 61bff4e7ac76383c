/* A user's matrix, dense or sparse, checked and ready to be streamed. */
#ifndef TQ_JOBS_PROBLEM_USER_MATRIX_H
#define TQ_JOBS_PROBLEM_USER_MATRIX_H

#include "formats/array/csr.h"
#include "formats/array/reader.h"

typedef struct tq_user_matrix {
    int64_t rows, cols; /* as the user gave it */
    bool sparse, transposed;
    uint64_t hash; /* of its values */
    tq_csr csr;
    tq_reader *reader;
    tq_port port; /* of the dense matrix, or of its transpose */
} tq_user_matrix;

/* Reads it once, to refuse NaN and to hash it. With `transpose_wide`, the ports of a wide matrix
 * give its transpose. On failure too, it must be closed. */
tq_status tq_user_matrix_open(tq_call *call, const tq_data *data, bool transpose_wide,
                              tq_user_matrix *matrix);
void tq_user_matrix_close(tq_user_matrix *matrix);

/* Copies a dense matrix into a .npy file. */
tq_status tq_user_matrix_copy(const tq_user_matrix *matrix, const char *path);

/* Reads all of an array, and fails if it is not finite. */
tq_status tq_check_array(tq_reader *reader, uint64_t *hash);

#endif
