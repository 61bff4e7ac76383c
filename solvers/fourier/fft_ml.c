#include "solvers/fourier/fft_ml.h"

#include "matgen/angles.h"
#include "solvers/fourier/convolution.h"

#include <stdlib.h>
#include <string.h>

enum { VECTORS = 5, POWER_STEPS = 3 };

#define FLOOR 1e-4 /* of the preconditioner's spectrum, relative to its largest value */

typedef struct model {
    tq_call *call;
    tq_convolver *convolver;
    float *spectrum, *inverse; /* of M = h + mu^2 L'L, and of the preconditioner */
} model;

static void convolve(void *self, const tq_pass *pass) {
    const model *m = self;
    tq_convolve(m->convolver, m->spectrum, pass->count, pass->skip, pass->x.values, pass->y.values);
}

static void deconvolve(tq_iteration *it) {
    const model *m = it->a.self;
    bool skip[TQ_LARGEST_BATCH];
    for (int s = 0; s < it->count; s++)
        skip[s] = it->slice[s].done;
    tq_convolve(m->convolver, m->inverse, it->count, skip, it->y.values, it->z.values);
}

static void free_model(void *self) {
    model *m = self;
    tq_convolver_free(m->convolver);
    tq_free(m->call, m->spectrum);
    tq_free(m->call, m->inverse);
    tq_free(m->call, m);
}

/* ---- The kernel ---------------------------------------------------------------------------- */

/* interp is Joseph's: linear between the two pixels that a ray passes in each row or column. Any
 * other width would make the sums along diagonals depend on the angle. */
void tq_add_view_kernel(const tq_parallel_views *parallel, int64_t size, float *kernel) {
    int64_t side = tq_padded_side(size);
    for (int64_t v = 0; v < parallel->views; v++) {
        double sine, cosine;
        tq_sincos_degrees(parallel->angle[v], &sine, &cosine);
        bool steep = fabs(cosine) >= fabs(sine);
        double length = parallel->weight[v] / fmax(fabs(cosine), fabs(sine));
        for (int64_t line = 1 - size; line < size; line++) {
            double at = (double)line * (steep ? sine / cosine : cosine / sine);
            for (int64_t k = (int64_t)floor(at); (double)k < at + 1 && k < size; k++)
                kernel[tq_kernel_index(side, steep ? line : k, steep ? k : line)] +=
                    (float)(length * (1 - fabs((double)k - at)));
        }
    }
}

/* Pixels outside the support count as zeros, which keeps the penalty a convolution. */
static void add_penalty(const tq_iteration *it, int64_t side, float *spectrum, float *waves) {
    float square = (float)pow(it->lambda * it->sigma, 2);
    for (int64_t k = 0; k < side; k++)
        waves[k] = it->penalty == TQ_PENALTY_GRADIENT
                       ? (float)pow(2 * sin(M_PI * (double)k / (double)side), 2)
                       : 0.5F;
    for (int64_t j = 0; j <= side / 2; j++)
        for (int64_t i = 0; i < side; i++)
            spectrum[j * side + i] += square * (waves[i] + waves[j]);
}

/* A kernel that is cut off has a spectrum with ripples, some negative. A window whose own spectrum
 * is positive smooths them away. */
static void taper(int64_t size, int64_t side, float *kernel) {
    for (int64_t i = 1 - size; i < size; i++)
        for (int64_t j = 1 - size; j < size; j++)
            kernel[tq_kernel_index(side, i, j)] *=
                (float)((size - labs(i)) * (size - labs(j))) / (float)(size * size);
}

typedef struct kernel_job {
    const tq_parallel_views *parallel;
    int64_t size;
    float *kernel[2], *spectrum[2]; /* as it is, and tapered */
} kernel_job;

static void run_kernel(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    const kernel_job *job = task->context;
    int64_t side = tq_padded_side(job->size), tapered = task->index[0];
    tq_add_view_kernel(job->parallel, job->size, job->kernel[tapered]);
    if (tapered)
        taper(job->size, side, job->kernel[tapered]);
    tq_spectrum_of(side, job->kernel[tapered], job->spectrum[tapered]);
}

/* Both at once if the budget allows. */
static tq_status make_spectra(const tq_iteration *it, const tq_parallel_views *parallel, model *m) {
    tq_call *call = tq_runtime_call(it->runtime);
    int64_t side = tq_padded_side(it->geometry->size), values = side * (side + 2);
    m->spectrum = tq_alloc(call, values / 2, sizeof *m->spectrum);
    m->inverse = tq_alloc(call, values / 2, sizeof *m->inverse);
    kernel_job job = {parallel, it->geometry->size, .spectrum = {m->spectrum, m->inverse}};
    int at_once = tq_available(call) > 9 * values ? 2 : 1;
    for (int first = 0; first < 2; first += at_once) {
        for (int k = first; k < first + at_once; k++) {
            job.kernel[k] = tq_alloc(call, values, sizeof(float));
            tq_submit(it->runtime, &(tq_task){"kernel", run_kernel, .context = &job, .index = {k}});
        }
        tq_wait(it->runtime);
        for (int k = first; k < first + at_once; k++)
            tq_free(call, job.kernel[k]);
    }
    return call->status;
}

/* h is positive, so powers of it soon find its largest eigenvalue, and its largest row sum bounds
 * that from above. */
static void find_sigma(tq_iteration *it) {
    tq_slice s = tq_slice_at(it, 0);
    for (int64_t j = 0; j < it->n; j++)
        s.x.values[j] = it->edges[j] & TQ_INSIDE;
    for (int k = 0; k < POWER_STEPS; k++) {
        tq_forward(&it->a, s.x, s.y);
        for (int64_t j = 0; k == 0 && j < it->n; j++)
            it->a.bound = fmax(it->a.bound, s.y.values[j]);
        it->sigma = sqrt(tq_inner(s.x, s.y) / tq_inner(s.x, s.x));
        tq_combine(1 / it->a.bound, s.y, 0, s.x);
    }
}

static tq_status make_model(tq_iteration *it, const tq_parallel_views *parallel, model *m) {
    int64_t side = tq_padded_side(it->geometry->size), count = side * (side / 2 + 1);
    TQ_TRY(make_spectra(it, parallel, m));
    find_sigma(it);
    it->a.bound += 8 * pow(it->lambda * it->sigma, 2);
    float *waves = tq_alloc(tq_runtime_call(it->runtime), side, sizeof *waves);
    if (!waves)
        return tq_runtime_call(it->runtime)->status;
    add_penalty(it, side, m->spectrum, waves);
    add_penalty(it, side, m->inverse, waves);
    tq_free(tq_runtime_call(it->runtime), waves);
    float least = (float)FLOOR * m->inverse[0];
    for (int64_t k = 0; k < count; k++)
        m->inverse[k] = 1 / (m->inverse[k] > least ? m->inverse[k] : least);
    return TQ_OK;
}

int64_t tq_fft_ml_bytes_each(int64_t size) {
    return VECTORS * size * size * (int64_t)sizeof(double) + tq_convolver_bytes(size);
}

int64_t tq_fft_ml_bytes_shared(int64_t size) {
    int64_t side = tq_padded_side(size);
    return 2 * side * (side + 2) * (int64_t)sizeof(float) + size * size + TQ_MIB;
}

/* The pixel model interpolates twice, with a response A each time, and finds A / (A^2 + p) of the
 * data, where p is the penalty's share. The kernel interpolates once. This gain on the data makes
 * the two images alike. */
static double as_on_pixels(const void *self, double k) {
    const tq_iteration *it = self;
    double a = tq_linear_response(0.9 * k / (2 * M_PI));
    double dense = 8 * (double)it->geometry->views / (M_PI * (double)it->geometry->size);
    double roughness = it->penalty == TQ_PENALTY_GRADIENT ? k * k * a : 1;
    double p = pow(it->lambda * it->sigma, 2) * roughness * fmin(k, dense) / (2 * M_PI);
    return k > 1.2 * M_PI ? 0 : a * (a + p) / (a * a + p);
}

tq_status tq_fft_ml_open(tq_iteration *it, tq_parallel_views *parallel) {
    tq_call *call = tq_runtime_call(parallel->runtime);
    const tq_geometry *g = it->geometry;

    it->m = it->n = tq_pixel_count(g);
    it->method =
        it->options.descent == TQ_DESCENT_PLAIN ? &tq_plain_descent : &tq_conjugate_gradients;
    it->precondition = deconvolve;
    tq_iteration_place(it, parallel->runtime, NULL, 2);
    tq_phase_begin(it->runtime, (tq_needs){.workspace = tq_max(tq_views_workspace(parallel),
                                                               tq_convolver_workspace(g->size))});
    model *m = tq_alloc(call, 1, sizeof *m);
    if (!m)
        return call->status;
    m->call = call;
    it->a =
        (tq_operator){it->m,     it->n,           parallel->batch,   FLT_EPSILON, .is_normal = true,
                      .self = m, .run = convolve, .free = free_model};
    TQ_TRY(tq_iteration_allocate(it, parallel->batch));
    TQ_TRY(tq_convolver_create(it->runtime, g, parallel->batch, &m->convolver));
    TQ_TRY(make_model(it, parallel, m));
    return parallel->flat ? tq_views_use_gridding(parallel, as_on_pixels, it) : TQ_OK;
}

void tq_fft_ml_close(tq_iteration *it) {
    if (it->runtime)
        tq_phase_end(it->runtime);
    tq_iteration_close(it);
}
