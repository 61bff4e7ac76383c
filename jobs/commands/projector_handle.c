/* The public projector: an operator that outlives the call that made it, in a context of its own.
 */
#include "jobs/context/job.h"
#include "matgen/complete_geometry.h"
#include "solvers/operator/operator.h"
#include "tasks/cpu/cpu.h"

#include <stdlib.h>

struct tq_projector {
    tq_context *inner;
    tq_geometry geometry;
    tq_operator *a;
};

static tq_status pass_on(tq_call *call, const tq_projector *p) {
    const tq_call *inner = p->inner ? &p->inner->call : NULL;
    return inner && !inner->status
               ? call->status
               : tq_fail(call, inner ? inner->status : TQ_ERR_MEMORY, "%s", tq_message(p->inner));
}

static tq_status make_operator(tq_projector *p, const tq_geometry *described, tq_type type) {
    tq_operator_config config = {&p->geometry, .type = type, .symmetric = true, .subsets = 1,
                                 .slices = 1};
    TQ_TRY(tq_expect(&p->inner->call, described && described->beam != TQ_CONE,
                     "a projector takes one slice; project a cone's volume with simulate"));
    TQ_TRY(tq_geometry_complete(&p->inner->call, described, NULL, &(tq_scan_options){0},
                                &p->geometry));
    TQ_TRY(tq_job_start_runtime(p->inner));
    return tq_operator_create(p->inner->runtime, &config, &p->a);
}

static tq_status build(tq_context *context, tq_projector *p, const tq_geometry *described,
                       tq_type type) {
    tq_context_options options = context->options;
    options.size = sizeof options;
    options.device = TQ_DEVICE_CPU;
    options.mpi = 0;
    options.scratch = context->call.scratch;
    TQ_TRY(tq_context_create(&options, &p->inner));
    tq_call *call = tq_job_begin(p->inner, NULL);
    tq_status status = make_operator(p, described, type);
    /* Its products need no BLAS, and the callbacks need not outlive this call. */
    if (p->inner->blas_threads)
        tq_cpu_blas_threads(p->inner->blas_threads);
    p->inner->blas_threads = 0;
    call->progress = NULL;
    call->note = NULL;
    return status;
}

static tq_status create(tq_context *context, const tq_geometry *geometry,
                        const tq_projector_options *theirs, tq_projector **p) {
    tq_call *call = &context->call;
    tq_projector_options options;
    TQ_TRY(tq_take_options(call, theirs, &options, sizeof options));
    TQ_TRY(tq_expect(call, geometry && options.precision <= TQ_FLOAT64,
                     "a projector needs a geometry, and single or double precision"));
    *p = tq_new_handle(call, sizeof **p);
    if (!*p)
        return call->status;
    build(context, *p, geometry, options.precision ? options.precision : TQ_FLOAT64);
    return pass_on(call, *p);
}

tq_status tq_projector_create(tq_context *context, const tq_geometry *geometry,
                              const tq_projector_options *options, tq_projector **result) {
    tq_job_begin(context, NULL);
    *result = NULL;
    tq_status status = create(context, geometry, options, result);
    if (status) {
        tq_projector_free(*result);
        *result = NULL;
    }
    return tq_job_end(context);
}

tq_status tq_projector_apply(tq_context *context, tq_projector *p, int adjoint, const double *in,
                             double *out) {
    tq_call *call = tq_job_begin(context, NULL);
    if (!p || !in || !out) {
        tq_fail(call, TQ_ERR_USAGE, "applying needs a projector, an input and an output");
        return tq_job_end(context);
    }
    if (adjoint)
        tq_adjoint(p->a, TQ_ALL_ROWS, 1, in, out);
    else
        tq_forward(p->a, 1, in, out);
    pass_on(call, p);
    return tq_job_end(context);
}

void tq_projector_free(tq_projector *p) {
    if (!p)
        return;
    tq_operator_free(p->a);
    if (p->inner)
        tq_job_end(p->inner);
    tq_context_free(p->inner);
    tq_geometry_clear(&p->geometry);
    free(p);
}
