/* The iterative methods' products and vectors. */
#include "tasks/cuda/gpu.h"

void tq_cuda_map(const tq_map *map, void *work) {
    tq_gpu_launch(work, map->count, (tq_launch){TQ_MAP, .map = *map});
}

void tq_cuda_gather(const tq_gathering *g, void *work) {
    tq_gpu_launch(work, g->orbits * g->lanes.slices, (tq_launch){TQ_GATHER, .gathering = *g});
}

void tq_cuda_rule(const tq_ruling *r, void *work) {
    tq_gpu_launch(work, r->rows * r->lanes.sets * r->lanes.slices,
                  (tq_launch){TQ_RULE, .ruling = *r});
}

double tq_cuda_norm(const double *v, int64_t count, void *work) {
    tq_gpu *gpu = work;
    double norm = 0;
    if (tq_gpu_enter(gpu))
        tq_library_ok(gpu, cublasDnrm2_64(gpu->blas, count, v, 1, &norm), "nrm2");
    return norm;
}

double tq_cuda_sum(const double *v, int64_t count, void *work) {
    tq_gpu *gpu = work;
    double sum = 0;
    if (tq_gpu_enter(gpu))
        tq_library_ok(gpu, cublasDasum_64(gpu->blas, count, v, 1, &sum), "asum");
    return sum;
}

typedef struct operands {
    cusparseConstSpMatDescr_t s;
    cusparseConstDnMatDescr_t x;
    cusparseDnMatDescr_t y;
} operands;

/* Of the algorithms for operands that are stored by rows, only this one takes a transpose. */
static void multiply(tq_gpu *gpu, bool transpose, cudaDataType type, const operands *o) {
    static const float singles[] = {0, 1};
    static const double doubles[] = {0, 1};
    const void *one = type == CUDA_R_32F ? (const void *)&singles[1] : &doubles[1];
    const void *beta = type == CUDA_R_32F ? (const void *)&singles[transpose] : &doubles[transpose];
    cusparseOperation_t plain = CUSPARSE_OPERATION_NON_TRANSPOSE;
    cusparseOperation_t op = transpose ? CUSPARSE_OPERATION_TRANSPOSE : plain;
    size_t bytes = 0;
    if (tq_library_ok(gpu,
                      cusparseSpMM_bufferSize(gpu->sparse, op, plain, one, o->s, o->x, beta, o->y,
                                              type, CUSPARSE_SPMM_CSR_ALG2, &bytes),
                      "a query of cuSPARSE's workspace") &&
        tq_gpu_reserve(gpu, &gpu->library, (int64_t)bytes))
        tq_library_ok(gpu,
                      cusparseSpMM(gpu->sparse, op, plain, one, o->s, o->x, beta, o->y, type,
                                   CUSPARSE_SPMM_CSR_ALG2, gpu->library.data),
                      "SpMM");
}

void tq_cuda_spmm(bool transpose, const tq_compressed_rows *s, tq_matrix x, tq_matrix y,
                  void *work) {
    tq_gpu *gpu = work;
    cudaDataType type = tq_cuda_type(y);
    operands o = {0};
    if (tq_gpu_enter(gpu) &&
        tq_library_ok(gpu,
                      cusparseCreateConstCsr(&o.s, s->rows, s->cols, s->entries, s->starts,
                                             s->column, s->value, CUSPARSE_INDEX_32I,
                                             CUSPARSE_INDEX_32I, CUSPARSE_INDEX_BASE_ZERO, type) ||
                          cusparseCreateConstDnMat(&o.x, x.rows, x.cols, x.row_step, x.data, type,
                                                   CUSPARSE_ORDER_ROW) ||
                          cusparseCreateDnMat(&o.y, y.rows, y.cols, y.row_step, y.data, type,
                                              CUSPARSE_ORDER_ROW),
                      "describing a sparse product"))
        multiply(gpu, transpose, type, &o);
    if (o.s)
        cusparseDestroySpMat(o.s);
    if (o.x)
        cusparseDestroyDnMat(o.x);
    if (o.y)
        cusparseDestroyDnMat(o.y);
}
