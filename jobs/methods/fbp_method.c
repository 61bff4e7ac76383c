/* Filtered back-projection of a study, batch by batch. */
#include "jobs/methods/iterative_methods.h"
#include "solvers/fourier/fbp.h"

static void write_fbp(tq_slice_io *io, bool nonnegative, int64_t first, int64_t end,
                      double *images) {
    tq_call *call = &io->context->call;
    for (int64_t k = 0; nonnegative && k < (end - first) * io->x.rows; k++)
        images[k] = fmax(images[k], 0);
    if (end > first && !tq_move_vectors(call, &io->x, first, (int)(end - first), images) &&
        !tq_advance(call, (double)(end - first)))
        tq_partition_commit(&io->partition, end);
}

/* While the workers back-project a batch, this thread writes the last one and reads the next. */
tq_status tq_fbp_study(const tq_problem *p, tq_slice_io *io, const tq_iteration_options *o) {
    tq_call *call = &p->context->call;
    tq_runtime *runtime = tq_job_runtime(p->context);
    tq_fbp *fbp = NULL;
    int64_t slices = io->b.cols, done = 0, first = 0;
    int64_t batch = runtime && !tq_fbp_create(runtime, &p->geometry, o->filter, slices, &fbp)
                        ? tq_fbp_batch(fbp)
                        : 1;
    double *sinograms = tq_alloc(call, batch * io->b.rows, sizeof(double));
    double *images[] = {tq_alloc(call, batch * io->x.rows, sizeof(double)),
                        tq_alloc(call, batch * io->x.rows, sizeof(double))};
    io->unmeasured = true;
    tq_stage(call, "fbp", (double)slices);
    tq_move_vectors(call, &io->b, 0, (int)tq_min(batch, slices), sinograms);
    for (int turn = 0; done < slices && !call->status; turn = !turn) {
        int64_t end = tq_min(first + batch, slices);
        if (end > first)
            tq_fbp_start(fbp, (int)(end - first), sinograms, images[turn]);
        write_fbp(io, o->nonnegative, done, first, images[!turn]);
        tq_move_vectors(call, &io->b, end, (int)tq_min(batch, slices - end), sinograms);
        tq_wait(runtime);
        done = first;
        first = end;
    }
    tq_fbp_free(fbp);
    tq_free(call, sinograms);
    tq_free(call, images[0]);
    tq_free(call, images[1]);
    return call->status;
}
