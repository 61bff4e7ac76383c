/* Chooses the regularisation by how well it predicts views that were held out. */
#include "jobs/methods/iterative_methods.h"

enum { HELD_OUT = 5, STRONGER = 4, WEAKER = 6 }; /* every fifth view; doublings and halvings */

/* Whole views are held out, because neighbouring detectors share their noise. The candidates are
 * few, so that like scans share a factor, and each starts from the image of the one before. */
double tq_choose_lambda(const tq_problem *p, tq_slice_io *io) {
    tq_call *call = &p->context->call;
    tq_iteration it = tq_iteration_for(
        p, &tq_lsqr, &(tq_iteration_options){.iterations = 400, .tolerance = 3e-5, .subsets = 1});
    int64_t unit = p->is_scanner ? p->geometry.detectors : 1;
    double *weight = tq_alloc(call, io->b.rows, sizeof *weight), best = TQ_DEFAULT_LAMBDA,
           least = INFINITY;
    for (int64_t i = 0; weight && i < io->b.rows; i++)
        weight[i] = i / unit % HELD_OUT != HELD_OUT / 2;
    it.row_weight = weight;
    it.count = 1;
    if (io->b.rows / unit < HELD_OUT)
        tq_fail(call, TQ_ERR_USAGE, "--lambda auto needs at least %d views or rows; give a number",
                HELD_OUT);
    tq_operator_config config = tq_operator_for(p, 1);
    config.type = p->is_scanner ? TQ_FLOAT32 : config.type;
    if (tq_job_runtime(p->context) && !tq_iteration_open(p->context->runtime, &it, config))
        tq_move_vectors(call, &io->b, io->b.cols / 2, 1, it.data);
    tq_stage(call, "lambda", 0);
    for (int k = STRONGER; k >= -WEAKER && !call->status; k--) {
        it.lambda = ldexp(TQ_DEFAULT_LAMBDA, k);
        double error = tq_iterate(&it, NULL, NULL) ? INFINITY : tq_held_out_error(&it);
        if (!(error < 0.995 * least)) /* a gain this small does not repay the worse conditioning */
            break;
        least = error;
        best = it.lambda;
    }
    tq_iteration_close(&it);
    tq_free(call, weight);
    io->sinograms.repaired = 0;
    return best;
}
