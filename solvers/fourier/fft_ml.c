#include "solvers/fourier/fft_ml.h"

#include "matgen/angles.h"
#include "solvers/fourier/convolution.h"

#include <stdlib.h>
#include <string.h>

enum { RHO, FIRST_RHO }; /* a slice's scalars */
enum { VECTORS = 5, POWER_STEPS = 3 };

#define FLOOR 1e-4 /* of the preconditioner's spectrum, relative to its largest value */

typedef struct model {
    tq_convolver *convolver;
    float *spectrum, *inverse; /* of M = h + mu^2 L'L, and of the preconditioner */
    double norm;               /* of M, from above */
} model;

static void convolve(tq_iteration *it, const float *spectrum, const double *x, double *y) {
    const model *m = it->model;
    bool skip[TQ_LARGEST_BATCH];
    for (int s = 0; s < it->count; s++)
        skip[s] = it->slice[s].done;
    tq_convolve(m->convolver, spectrum, it->count, skip, x, y);
}

static void predict(tq_iteration *it, double *y) {
    const model *m = it->model;
    tq_convolve(m->convolver, m->spectrum, it->count, NULL, it->x, y);
}

/* rho is the square of some norm of the residual. */
static void judge(const tq_iteration *it, tq_slice s, double rho) {
    double tolerance = fmax(it->options.tolerance, it->epsilon), *k = s.state->scalar;
    double left = sqrt(rho / k[FIRST_RHO]);
    k[RHO] = rho;
    s.state->done = !(left > tolerance);
    s.state->progress = fmax(s.state->progress, fmin(1, log(left) / log(tolerance)));
}

/* ---- The iterations. y is the residual b - Mx, and z is the last convolution. --------------- */

static double *direction_of(const tq_iteration *it, tq_slice s) {
    return it->direction + (s.x - it->x);
}

static void take_residual(const tq_iteration *it, tq_slice s) {
    tq_combine(&it->storage, it->n, 1, s.b, -1, s.y);
}

static void take_scale(const tq_iteration *it, tq_slice s) {
    s.state->scalar[FIRST_RHO] =
        tq_dot(s.b, it->options.descent == TQ_DESCENT_PLAIN ? s.b : s.z, it->n);
    memset(direction_of(it, s), 0, (size_t)it->n * sizeof(double));
}

/* p = z + beta p, where z is the preconditioned residual. */
static void turn(const tq_iteration *it, tq_slice s) {
    double before = s.state->scalar[RHO];
    judge(it, s, tq_dot(s.y, s.z, it->n));
    tq_combine(&it->storage, it->n, 1, s.z, before > 0 ? s.state->scalar[RHO] / before : 0,
               direction_of(it, s));
}

/* x += alpha p and r -= alpha M p. */
static void advance(const tq_iteration *it, tq_slice s) {
    double curvature = tq_dot(direction_of(it, s), s.z, it->n),
           alpha = s.state->scalar[RHO] / curvature;
    s.state->done = !(curvature > 0);
    if (s.state->done)
        return;
    tq_combine(&it->storage, it->n, alpha, direction_of(it, s), 1, s.x);
    tq_combine(&it->storage, it->n, -alpha, s.z, 1, s.y);
}

/* x += M (b - Mx) / |M|^2, down the gradient of |Mx - b|^2. */
static void descend(const tq_iteration *it, tq_slice s) {
    const model *m = it->model;
    tq_combine(&it->storage, it->n, 1.9 / (m->norm * m->norm), s.z, 1, s.x);
}

static void measure(const tq_iteration *it, tq_slice s) {
    take_residual(it, s);
    judge(it, s, tq_dot(s.y, s.y, it->n));
}

static void begin(tq_iteration *it) {
    const model *m = it->model;
    convolve(it, m->inverse, it->b, it->z);
    tq_each_slice(it, take_scale);
    if (it->has_start)
        convolve(it, m->spectrum, it->x, it->y);
    else
        memset(it->y, 0, (size_t)(it->count * it->n) * sizeof *it->y);
    tq_each_slice(it, it->options.descent == TQ_DESCENT_PLAIN ? measure : take_residual);
    if (it->options.descent == TQ_DESCENT_PLAIN)
        return;
    if (it->has_start)
        convolve(it, m->inverse, it->y, it->z);
    tq_each_slice(it, turn);
}

static void step(tq_iteration *it) {
    const model *m = it->model;
    if (it->options.descent == TQ_DESCENT_PLAIN) {
        convolve(it, m->spectrum, it->y, it->z);
        tq_each_slice(it, descend);
        convolve(it, m->spectrum, it->x, it->y);
        tq_each_slice(it, measure);
    } else {
        convolve(it, m->spectrum, it->direction, it->z);
        tq_each_slice(it, advance);
        convolve(it, m->inverse, it->y, it->z);
        tq_each_slice(it, turn);
    }
}

const tq_iterative_method tq_fft_ml = {
    .iterations = 200, .is_krylov = true, .begin = begin, .step = step, .predict = predict};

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

/* h is positive, so powers of it soon find its largest eigenvalue. Returns a bound from above. */
static double find_sigma(tq_iteration *it, const model *m) {
    double bound = 0;
    for (int64_t j = 0; j < it->n; j++)
        it->x[j] = it->edges[j] & TQ_INSIDE;
    for (int k = 0;
         k < POWER_STEPS && !tq_convolve(m->convolver, m->spectrum, 1, NULL, it->x, it->y); k++) {
        for (int64_t j = 0; k == 0 && j < it->n; j++)
            bound = fmax(bound, it->y[j]);
        it->sigma = sqrt(tq_dot(it->x, it->y, it->n) / tq_dot(it->x, it->x, it->n));
        tq_combine(&it->storage, it->n, 1 / bound, it->y, 0, it->x);
    }
    return bound;
}

static tq_status make_model(tq_iteration *it, const tq_parallel_views *parallel, model *m) {
    int64_t side = tq_padded_side(it->geometry->size), count = side * (side / 2 + 1);
    TQ_TRY(make_spectra(it, parallel, m));
    m->norm = find_sigma(it, m);
    m->norm += 8 * pow(it->lambda * it->sigma, 2);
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

    it->batch = parallel->batch;
    it->m = it->n = tq_pixel_count(g);
    tq_iteration_place(it, parallel->runtime, NULL);
    it->epsilon = FLT_EPSILON;
    tq_phase_begin(it->runtime, (tq_needs){.workspace = tq_max(tq_views_workspace(parallel),
                                                               tq_convolver_workspace(g->size))});
    model *m = it->model = tq_alloc(call, 1, sizeof *m);

    if (!m)
        return call->status;
    TQ_TRY(tq_iteration_allocate(it, 0));
    TQ_TRY(tq_convolver_create(it->runtime, g, it->batch, &m->convolver));
    TQ_TRY(make_model(it, parallel, m));
    return parallel->flat ? tq_views_use_gridding(parallel, as_on_pixels, it) : TQ_OK;
}

void tq_fft_ml_close(tq_iteration *it) {
    model *m = it->model;
    if (!it->runtime)
        return;
    tq_call *call = tq_runtime_call(it->runtime);
    tq_phase_end(it->runtime);
    if (m) {
        tq_convolver_free(m->convolver);
        tq_free(call, m->spectrum);
        tq_free(call, m->inverse);
    }
    tq_free(call, m);
    tq_iteration_close(it);
}
