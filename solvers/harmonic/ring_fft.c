#include "solvers/harmonic/ring_fft.h"

#include "matgen/angles.h"

#include <string.h>

enum { MARGIN = 8, AHEAD = 16 }; /* angles that wrap round each end of a ring; orders to prefetch */
#define ANGLES_PER_ORDER 3.8     /* keeps the splines' aliases near 1% of the very finest detail */

static int64_t belt_count(const tq_polar_model *m) {
    return tq_ceil_div(m->shown_rings - 1, TQ_BELT_KNOTS);
}

static tq_belt belt_at(const tq_polar_model *m, int64_t index) {
    tq_belt b = {.first_knot = index * TQ_BELT_KNOTS - 1};
    b.top = tq_top_order(m, tq_min(b.first_knot + TQ_BELT_KNOTS + 1, m->shown_rings - 1));
    b.angles = tq_fast_length(tq_max(128, (int64_t)(ANGLES_PER_ORDER * (double)b.top)));
    return b;
}

static int64_t order_step(const tq_belt *b) {
    return (tq_ceil_div(b->top + 1, 16) | 1) * 16;
}

/* The parts of the workspace. */
typedef struct buffers {
    float *orders; /* [real, imaginary][ring][order] */
    fftwf_complex *waves, *values;
    tq_lanes *octant;
} buffers;

static buffers buffers_in(const tq_belt *b, float *work) {
    fftwf_complex *waves = (fftwf_complex *)(work + order_step(b) * 2 * TQ_BELT_RINGS);
    fftwf_complex *values = waves + b->angles + MARGIN;
    return (buffers){work, waves, values, (tq_lanes *)(values + b->angles + MARGIN)};
}

int64_t tq_ring_fft_floats(const tq_polar_model *m) {
    tq_belt b = belt_at(m, belt_count(m) - 1);
    return TQ_BELT_RINGS * (2 * order_step(&b) + TQ_LANES * tq_octant_step(b.angles)) +
           4 * (b.angles + MARGIN);
}

/* ---- Gathering a belt's coefficients ------------------------------------------------------- */

/* One order's coefficients on the belt's rings. Across the axis they come back with its parity. */
static const float *rings_of_order(const tq_ring_fft *f, const tq_belt *b, const float *plane,
                                   int64_t order, float spare[TQ_BELT_RINGS]) {
    const tq_order_place *place = &f->place[tq_min(order, b->top)];
    int64_t first = b->first_knot - 1, end = f->model->shown_rings;
    if (order <= b->top && first >= place->first_ring && first + TQ_BELT_RINGS <= end)
        return plane + place->offset + first;
    for (int64_t j = first; j < first + TQ_BELT_RINGS; j++) {
        int64_t ring = j < 0 ? -1 - j : j;
        float value = order <= b->top && ring >= place->first_ring && ring < end
                          ? plane[place->offset + ring]
                          : 0;
        spare[j - first] = j < 0 && order % 2 ? -value : value;
    }
    return spare;
}

TQ_VECTORISED static void gather(const tq_ring_fft *f, const tq_belt *b, const float *plane,
                                 float *orders) {
    int64_t step = order_step(b);
    for (int64_t order = 0; order <= b->top; order += TQ_LANES) {
        float spare[TQ_LANES][TQ_BELT_RINGS];
        const float *rings[TQ_LANES];
        for (int k = 0; k < TQ_LANES; k++) {
            const tq_order_place *later = &f->place[tq_min(order + k + AHEAD, b->top)];
            const float *start =
                plane + later->offset + tq_max(b->first_knot - 1, later->first_ring);
            for (int line = 0; line <= TQ_BELT_RINGS; line += 16)
                __builtin_prefetch(start + line);
            rings[k] = rings_of_order(f, b, plane, order + k, spare[k]);
        }
        for (int64_t ring = 0; ring < TQ_BELT_RINGS; ring += TQ_LANES) {
            tq_lanes square[TQ_LANES];
            for (int k = 0; k < TQ_LANES; k++)
                square[k] = *(const tq_lanes *)(rings[k] + ring);
            tq_transpose_lanes(square);
            for (int k = 0; k < TQ_LANES; k++)
                *(tq_lanes *)(orders + (ring + k) * step + order) = square[k];
        }
    }
}

/* ---- Two rings in one transform ------------------------------------------------------------ */

/* Z(m) = c(m) + i d(m) and Z(-m) = conj c(m) + i conj d(m), for the rings c and d. */
TQ_VECTORISED static void pair_rings(const tq_belt *b, const float *orders, float *restrict waves) {
    int64_t step = order_step(b), angles = b->angles;
    const float *real = orders, *imaginary = orders + TQ_BELT_RINGS * step;
    const float *cosine = b->gain, *sine = cosine + step, *sign = sine + step;
    waves[0] = cosine[0] * real[0];
    waves[1] = cosine[0] * real[step];
#pragma omp simd
    for (int64_t m = 1; m <= b->top; m++) {
        float c_im = sign[m] * imaginary[m], d_im = sign[m] * imaginary[step + m];
        float c0 = cosine[m] * real[m] - sine[m] * c_im, c1 = sine[m] * real[m] + cosine[m] * c_im;
        float d0 = cosine[m] * real[step + m] - sine[m] * d_im,
              d1 = sine[m] * real[step + m] + cosine[m] * d_im;
        waves[2 * m] = c0 - d1;
        waves[2 * m + 1] = c1 + d0;
        waves[2 * (angles - m)] = c0 + d1;
        waves[2 * (angles - m) + 1] = d0 - c1;
    }
}

/* Takes four angles of both rings from each of the eight copies, half of which run backwards. */
TQ_VECTORISED static void fold(int64_t angles, const float *values, tq_lanes *octant) {
    static const int quarter[TQ_LANES] = {0, 2, 2, 4, 1, 1, 3, 3};
    static const bool backwards[TQ_LANES] = {false, true, false, true, true, false, true, false};
    int64_t step = tq_octant_step(angles);
    for (int64_t i = -1; i < angles / 8 + 3; i += 4) {
        tq_lanes square[TQ_LANES];
        for (int k = 0; k < TQ_LANES; k++) {
            tq_lanes four = *(const tq_lanes *)(values + quarter[k] * angles / 2 +
                                                2 * (backwards[k] ? -i - 3 : i));
            square[k] = four;
            if (backwards[k])
                square[k] = TQ_SHUFFLE(four, four, 6, 7, 4, 5, 2, 3, 0, 1);
        }
        tq_transpose_lanes(square);
        for (int k = 0; k < TQ_LANES; k++)
            octant[k % 2 * step + i + 1 + k / 2] = square[k];
    }
}

const tq_lanes *tq_transform_belt(const tq_ring_fft *f, const tq_belt *b, const float *spectrum,
                                  float *work) {
    buffers w = buffers_in(b, work);
    gather(f, b, spectrum, w.orders);
    gather(f, b, spectrum + f->plane, w.orders + TQ_BELT_RINGS * order_step(b));
    memset(w.waves, 0, (size_t)b->angles * sizeof *w.waves);
    for (int64_t ring = 0;
         ring < TQ_BELT_RINGS && b->first_knot - 1 + ring <= f->model->shown_rings + 1; ring += 2) {
        pair_rings(b, w.orders + ring * order_step(b), (float *)w.waves);
        fftwf_execute_dft(b->plan, w.waves, w.values);
        memcpy(w.values - MARGIN, w.values + b->angles - MARGIN, MARGIN * sizeof *w.values);
        memcpy(w.values + b->angles, w.values, MARGIN * sizeof *w.values);
        fold(b->angles, (const float *)w.values, w.octant + ring * tq_octant_step(b->angles));
    }
    return w.octant;
}

/* ---- Setting up ---------------------------------------------------------------------------- */

/* Order m > 0 lies in block m modulo the views, or conjugated in that of -m. */
static void place_orders(tq_ring_fft *f, const tq_spectrum_layout *layout) {
    const tq_polar_model *m = f->model;
    for (int64_t q = 0; q < tq_block_count(m); q++) {
        int64_t offset = layout->slot[q];
        for (int64_t k = 0; k < tq_order_count(m, q); k++) {
            tq_panel panel = tq_panel_of(m, q, k);
            int64_t first = tq_first_ring(panel.order);
            f->place[tq_max(panel.order, -panel.order)] =
                (tq_order_place){offset - first, first, panel.order < 0 ? -1 : 1};
            offset += panel.kept;
        }
    }
}

/* Dividing by the spline's spectrum makes the values its coefficients. */
static void set_gains(const tq_ring_fft *f, tq_belt *b, double degrees, double scale) {
    int64_t step = order_step(b);
    b->gain = tq_alloc(f->call, 3 * step, sizeof *b->gain);
    for (int64_t m = 0; b->gain && m <= b->top; m++) {
        double x = M_PI * (double)m / (double)b->angles,
               size = m ? scale * pow(x / sin(x), 4) : scale;
        b->gain[m] = (float)(size * cos((double)m * degrees * TQ_DEGREE));
        b->gain[step + m] = (float)(-size * sin((double)m * degrees * TQ_DEGREE));
        b->gain[2 * step + m] = f->place[m].sign;
    }
}

static bool repeats_length(const tq_ring_fft *f, int64_t k) {
    return k > 0 && f->belt[k].angles == f->belt[k - 1].angles;
}

tq_status tq_ring_fft_open(tq_call *call, const tq_polar_model *m, const tq_spectrum_layout *layout,
                           double degrees, double scale, tq_ring_fft *f) {
    *f = (tq_ring_fft){call, m, .plane = layout->plane};
    f->place = tq_alloc(call, m->top + 1, sizeof *f->place);
    f->belt = tq_alloc(call, belt_count(m), sizeof *f->belt);
    if (!f->place || !f->belt)
        return call->status;
    place_orders(f, layout);
    f->belts = belt_count(m);
    for (int64_t k = 0; k < f->belts; k++) {
        tq_belt *b = &f->belt[k];
        *b = belt_at(m, k);
        b->plan =
            repeats_length(f, k) ? b[-1].plan : tq_plan_complex_fft(call, b->angles, FFTW_BACKWARD);
        set_gains(f, b, degrees, scale);
    }
    return call->status;
}

void tq_ring_fft_close(tq_ring_fft *f) {
    if (!f->call)
        return;
    for (int64_t k = 0; k < f->belts; k++) {
        if (!repeats_length(f, k))
            fftwf_destroy_plan(f->belt[k].plan);
        tq_free(f->call, f->belt[k].gain);
    }
    tq_free(f->call, f->belt);
    tq_free(f->call, f->place);
}
