/* cuSPARSE's product of compressed rows with a matrix that is stored by rows, in plain loops. */
#include "tests/standin/library.h"

#include <cusparse.h>
#include <string.h>

enum { ALIGNMENT = 16, WIDEST = 256, WORKSPACE = 9000 };

struct cusparseSpMatDescr {
    int64_t rows, cols, entries;
    const int32_t *starts, *column;
    const void *value;
    tq_type type;
};

struct cusparseDnMatDescr {
    tq_matrix matrix;
};

typedef struct product {
    struct cusparseSpMatDescr s;
    tq_matrix x, y;
    bool transpose;
    double alpha, beta;
    void *work;
} product;

static void *aligned(const void *device, int64_t bytes) {
    REQUIRE((uintptr_t)device % ALIGNMENT == 0);
    return standin_real(device, bytes);
}

static void run(void *arguments) {
    const product *p = arguments;
    const struct cusparseSpMatDescr *s = &p->s;
    memset(p->work, 0xff, WORKSPACE);
    REQUIRE(s->starts[0] == 0 && s->starts[s->rows] == s->entries &&
            (p->beta == 0 || p->beta == 1));
    for (int64_t i = 0; p->beta == 0 && i < p->y.rows; i++)
        for (int64_t j = 0; j < p->y.cols; j++)
            tq_set(p->y, i, j, 0);
    for (int64_t r = 0; r < s->rows; r++)
        for (int64_t k = s->starts[r]; k < s->starts[r + 1]; k++) {
            int64_t c = s->column[k], from = p->transpose ? r : c, to = p->transpose ? c : r;
            double weight = p->alpha * tq_load(s->value, s->type, k);
            REQUIRE(c >= 0 && c < s->cols);
            for (int64_t earlier = s->starts[r]; earlier < k; earlier++)
                REQUIRE(s->column[earlier] != c); /* the manual promises nothing for repeats */
            for (int64_t j = 0; j < p->y.cols; j++)
                tq_set(p->y, to, j, tq_get(p->y, to, j) + weight * tq_get(p->x, from, j));
        }
}

static void *copy_of(const void *description, size_t bytes) {
    void *copy = malloc(bytes);
    return copy ? memcpy(copy, description, bytes) : NULL;
}

cusparseStatus_t cusparseCreateConstCsr(cusparseConstSpMatDescr_t *s, int64_t rows, int64_t cols,
                                        int64_t entries, const void *starts, const void *column,
                                        const void *value, cusparseIndexType_t start_type,
                                        cusparseIndexType_t column_type, cusparseIndexBase_t base,
                                        cudaDataType type) {
    REQUIRE(start_type == CUSPARSE_INDEX_32I && column_type == CUSPARSE_INDEX_32I);
    REQUIRE(base == CUSPARSE_INDEX_BASE_ZERO && entries > 0 && entries <= rows * cols);
    struct cusparseSpMatDescr d = {rows,
                                   cols,
                                   entries,
                                   aligned(starts, 4 * (rows + 1)),
                                   aligned(column, 4 * entries),
                                   aligned(value, entries * tq_type_size(type_of(type))),
                                   type_of(type)};
    *s = copy_of(&d, sizeof d);
    return CUSPARSE_STATUS_SUCCESS;
}

cusparseStatus_t cusparseCreateDnMat(cusparseDnMatDescr_t *m, int64_t rows, int64_t cols,
                                     int64_t ld, void *values, cudaDataType type,
                                     cusparseOrder_t order) {
    REQUIRE(order == CUSPARSE_ORDER_ROW && cols <= WIDEST && aligned(values, 1));
    tq_matrix matrix = tq_transposed(device_matrix(values, type_of(type), cols, rows, ld));
    *m = copy_of(&matrix, sizeof matrix);
    return CUSPARSE_STATUS_SUCCESS;
}

cusparseStatus_t cusparseCreateConstDnMat(cusparseConstDnMatDescr_t *m, int64_t rows, int64_t cols,
                                          int64_t ld, const void *values, cudaDataType type,
                                          cusparseOrder_t order) {
    return cusparseCreateDnMat((cusparseDnMatDescr_t *)m, rows, cols, ld, (void *)values, type,
                               order);
}

cusparseStatus_t cusparseSpMM_bufferSize(cusparseHandle_t h, cusparseOperation_t op_s,
                                         cusparseOperation_t op_x, const void *alpha,
                                         cusparseConstSpMatDescr_t s, cusparseConstDnMatDescr_t x,
                                         const void *beta, cusparseDnMatDescr_t y,
                                         cudaDataType type, cusparseSpMMAlg_t algorithm,
                                         size_t *bytes) {
    bool transpose = op_s == CUSPARSE_OPERATION_TRANSPOSE;
    REQUIRE(h && alpha && beta && op_x == CUSPARSE_OPERATION_NON_TRANSPOSE &&
            algorithm == CUSPARSE_SPMM_CSR_ALG2);
    REQUIRE(s->type == type_of(type) && x->matrix.type == s->type && y->matrix.type == s->type);
    REQUIRE(x->matrix.rows == (transpose ? s->rows : s->cols) &&
            y->matrix.rows == (transpose ? s->cols : s->rows) && x->matrix.cols == y->matrix.cols);
    *bytes = WORKSPACE;
    return CUSPARSE_STATUS_SUCCESS;
}

cusparseStatus_t cusparseSpMM(cusparseHandle_t h, cusparseOperation_t op_s,
                              cusparseOperation_t op_x, const void *alpha,
                              cusparseConstSpMatDescr_t s, cusparseConstDnMatDescr_t x,
                              const void *beta, cusparseDnMatDescr_t y, cudaDataType type,
                              cusparseSpMMAlg_t algorithm, void *work) {
    size_t bytes;
    cusparseSpMM_bufferSize(h, op_s, op_x, alpha, s, x, beta, y, type, algorithm, &bytes);
    product p = {*s,
                 x->matrix,
                 y->matrix,
                 op_s == CUSPARSE_OPERATION_TRANSPOSE,
                 host_scalar(alpha, s->type),
                 host_scalar(beta, s->type),
                 aligned(work, (int64_t)bytes)};
    return (cusparseStatus_t)defer_on(h, run, &p, sizeof p);
}

cusparseStatus_t cusparseDestroySpMat(cusparseConstSpMatDescr_t s) {
    free((void *)s);
    return CUSPARSE_STATUS_SUCCESS;
}

cusparseStatus_t cusparseDestroyDnMat(cusparseConstDnMatDescr_t m) {
    free((void *)m);
    return CUSPARSE_STATUS_SUCCESS;
}

cusparseStatus_t cusparseCreate(cusparseHandle_t *h) {
    *h = new_handle();
    return CUSPARSE_STATUS_SUCCESS;
}

cusparseStatus_t cusparseSetStream(cusparseHandle_t h, cudaStream_t stream) {
    ((handle *)h)->stream = stream;
    return CUSPARSE_STATUS_SUCCESS;
}

cusparseStatus_t cusparseDestroy(cusparseHandle_t h) {
    free(h);
    return CUSPARSE_STATUS_SUCCESS;
}
