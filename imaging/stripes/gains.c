/* The slope g of the mean view is D o + f + c, where o are the errors, which are independent; f is
 * what circles the axis, and bends little except at a wall; and c is what the object's other parts
 * leave in the mean. The blocks' scatter gives the variance of c, and the mirror image about the
 * axis shows the walls. Then the best linear estimate of o, from the bend h = D g, is
 *
 *     o = T D2' (D2 T D2' + Q + D S D')^-1 h,
 *
 * with the variances T of o, Q of D f and S of c. Where nothing is left for T, nothing is removed.
 */
#include "imaging/stripes/gains.h"

#include "base/math/interval.h"
#include "imaging/statistics.h"

#include <math.h>

#include <string.h>

enum {
    LEAST_DETECTORS = 16,
    LEAST_BLOCKS = 4,
    ROUNDS = 6,
    SCALES = 3,
    LEVELS = 3,
    LEAST_IN_A_LEVEL = 24
};
/* Q over T, where nothing else is known. It halves the removal at a period of 20 columns. */
#define SMOOTH_BEND 0.01

/* Q over S. Parts that wander about the axis have a ring-shaped mean too, which is no error. With a
 * tenth of this, a coarse object loses it; with five times, a foam keeps twice the rings. */
#define CLUTTER_BEND 3.0

/* A block's weight halves where it strays by this much variance, over that of its noise. */
#define STRAY 10.0

/* A factor on the noise that is expected. Less than that is no error of the pixels. */
#define LEEWAY 1.15

/* In deviations of what the errors give. The first is for a bend on both sides of the axis, and the
 * second for an error that is taken as one of its own size. */
#define WALL 2.5
#define OUTLIER 2.5
#define WALL_BEND 4.0 /* Q over the square of such a bend */

/* A block lacks a bend if it has less than this share of its square. So many may lack an error's.
 */
#define ABSENT 0.15
#define MOST_ABSENT 0.1

typedef struct estimate {
    int64_t n;
    double *slope, *clutter, *bend; /* g and S from k to k + 1, and h at k */
    double *noise;                  /* its variance in the mean of all blocks */
    double *usual;        /* the variance of the errors of most pixels, at such a line integral */
    double *error, *wall; /* T and Q */
    double *spare[5];
} estimate;

enum { LISTS = 12 };

int64_t tq_gain_work(int64_t detectors) {
    return LISTS * detectors;
}

/* With the weights 1 2 1, in place. */
static void smooth(double *values, int64_t count, int times) {
    for (; times > 0; times--) {
        double before = values[0];
        for (int64_t k = 0; k < count; k++) {
            double own = values[k];
            values[k] = (before + 2 * own + values[tq_min(k + 1, count - 1)]) / 4;
            before = own;
        }
    }
}

/* ---- The slope ----------------------------------------------------------------------------- */

/* A block counts less where it strays from the others, over a few columns. */
TQ_VECTORISED static void add_block(const double *line, const double *slope, const double *floor,
                                    int64_t count, double *restrict stray, double *restrict sum,
                                    double *restrict squares, double *restrict weights) {
    for (int64_t k = 0; k < count; k++)
        stray[k] = line[k + 1] - line[k] - slope[k];
    for (int64_t k = 2; k + 2 < count; k++) {
        double near = stray[k - 2] * stray[k - 2] + stray[k - 1] * stray[k - 1] +
                      stray[k] * stray[k] + stray[k + 1] * stray[k + 1] +
                      stray[k + 2] * stray[k + 2];
        double weight = 1 / (floor[k] + near / 5);
        sum[k] += weight * stray[k];
        squares[k] += weight * weight * stray[k] * stray[k];
        weights[k] += weight;
    }
}

static void find_slope(const tq_stack *blocks, const estimate *e) {
    int64_t count = e->n - 1;
    double *floor = e->spare[0], *sum = e->spare[1], *weights = e->spare[2];
    memset(e->slope, 0, (size_t)e->n * sizeof *e->slope);
    for (int64_t b = 0; b < blocks->views; b++)
        for (int64_t k = 0; k < count; k++)
            e->slope[k] += (tq_stack_row(blocks, 0, b)[k + 1] - tq_stack_row(blocks, 0, b)[k]) /
                           (double)blocks->views;

    for (int64_t k = 0; k < count; k++)
        floor[k] = STRAY * (double)blocks->views * e->noise[k] + FLT_EPSILON * FLT_EPSILON;
    for (int round = 0; round < 2; round++) {
        double *sums[] = {sum, e->clutter, weights};
        for (int k = 0; k < TQ_COUNT(sums); k++)
            memset(sums[k], 0, (size_t)e->n * sizeof *sum);
        for (int64_t b = 0; b < blocks->views; b++)
            add_block(tq_stack_row(blocks, 0, b), e->slope, floor, count, e->spare[3], sum,
                      e->clutter, weights);
        for (int64_t k = 2; k + 2 < count; k++) {
            e->slope[k] += sum[k] / weights[k];
            e->clutter[k] /= weights[k] * weights[k];
        }
    }
    smooth(e->clutter, count, 4);

    for (int64_t k = 0; k < count; k++) {
        /* Where the views hardly change, their noise cannot be more than their scatter. */
        e->noise[k] = fmin(e->noise[k], e->clutter[k] / 2);
        e->clutter[k] = e->clutter[k] - 2 * e->noise[k];
        e->bend[k] = k ? e->slope[k] - e->slope[k - 1] : 0;
    }
    e->bend[count] = e->clutter[count] = 0;
}

/* ---- The variances ------------------------------------------------------------------------- */

/* A bend less its mirror image, which leaves out the walls, scaled to the variance of one bend. NaN
 * if that image is off the detector. */
static double odd_bend(const estimate *e, int64_t k, double center) {
    static const double nodes[] = {-1, 0, 1, 2},
                        alike[] = {1, -2.0 / 3, 1.0 / 6, 0}; /* h's correlation */
    double mirror = 2 * center - (double)k, weight[TQ_CUBIC_TAPS], odd = e->bend[k], variance = 1;
    int64_t first = (int64_t)floor(mirror) - 1;
    if (first < 1 || first + TQ_CUBIC_TAPS >= e->n)
        return NAN;
    tq_cubic_weights(nodes, mirror - floor(mirror), weight);
    for (int tap = 0; tap < TQ_CUBIC_TAPS; tap++) {
        odd -= weight[tap] * e->bend[first + tap];
        for (int other = 0; other < TQ_CUBIC_TAPS; other++)
            variance +=
                weight[tap] * weight[other] * alike[tap > other ? tap - other : other - tap];
    }
    return odd / sqrt(variance);
}

/* The T with which half of these bends are as large as half of all normal values are. Only those at
 * this level count, unless it is negative. NaN if they are too few. */
static double implied_error(const estimate *e, const double *bend, const double *level,
                            double which) {
    const double median_square = 0.455;
    double *implied = e->spare[0];
    int64_t count = 0;
    for (int64_t k = 1; k + 1 < e->n; k++) {
        implied[count] = (bend[k] * bend[k] / median_square -
                          LEEWAY * (6 * e->noise[k] + e->clutter[k - 1] + e->clutter[k])) /
                         6;
        count += !isnan(bend[k]) && (which < 0 || level[k] == which);
    }
    return count < (which < 0 ? LEAST_DETECTORS / 2 : LEAST_IN_A_LEVEL) ? NAN
                                                                        : tq_median(implied, count);
}

/* Pixels that are not quite linear err more behind the object than in the air. */
static void find_usual_errors(const estimate *e, const tq_stack *blocks, double center) {
    double *odd = e->spare[1], *level = e->spare[2], of_level[LEVELS];
    tq_interval range = TQ_EMPTY_INTERVAL;
    for (int64_t k = 0; k < e->n; k++) {
        odd[k] = odd_bend(e, k, center);
        level[k] = 0;
        for (int64_t b = 0; b < blocks->views; b++)
            level[k] += tq_stack_row(blocks, 0, b)[k];
        tq_widen(&range, level[k]);
    }
    for (int64_t k = 0; k < e->n; k++)
        level[k] = floor(
            fmin(LEVELS - 1, LEVELS * (level[k] - range.low) / (range.high - range.low + DBL_MIN)));
    double of_all = fmin(implied_error(e, e->bend, level, -1), implied_error(e, odd, level, -1));
    for (int which = 0; which < LEVELS; which++) {
        double own =
            fmin(implied_error(e, e->bend, level, which), implied_error(e, odd, level, which));
        of_level[which] = fmax(0, isnan(own) ? of_all : own);
    }
    for (int64_t k = 0; k < e->n; k++)
        e->usual[k] = of_level[(int)level[k]];
}

static double largest_near(const double *values, int64_t count, int64_t k) {
    double largest = 0;
    for (int64_t near = tq_max(0, k - 2); near <= tq_min(count - 1, k + 2); near++)
        largest = fabs(values[near]) > largest ? fabs(values[near]) : largest;
    return largest;
}

/* A bend that is too large for the errors, on both sides of the axis, at any of some scales. Beyond
 * the end of an offset detector, one side must do. */
static void find_walls(const estimate *e, double center) {
    static const int passes[SCALES] = {0, 2, 6};
    static const double gain[SCALES] = {
        6, 0.109, 0.0057}; /* of independent errors' variance in h, after all passes so far */
    double *bend = memcpy(e->spare[0], e->bend, (size_t)e->n * sizeof(double));

    for (int64_t k = 0; k < e->n; k++)
        e->wall[k] = SMOOTH_BEND * (e->usual[k] + e->noise[k]) + CLUTTER_BEND * e->clutter[k] +
                     FLT_EPSILON * FLT_EPSILON;
    for (int scale = 0; scale < SCALES; scale++) {
        smooth(bend, e->n, passes[scale]);
        for (int64_t k = 0; k < e->n; k++) {
            int64_t mirror = llround(2 * center) - k;
            double chance = WALL * WALL * gain[scale] * (e->usual[k] + e->noise[k]);
            double both = largest_near(bend, e->n, k);
            if (both * both > chance && tq_within(mirror, 0, e->n - 1))
                both = fmin(both, largest_near(bend, e->n, mirror));
            e->wall[k] += WALL_BEND * fmax(0, both * both - chance);
        }
    }
}

/* ---- The estimate -------------------------------------------------------------------------- */

/* u = (D2 T D2' + Q + D S D')^-1 h, for the columns 1 to n - 2, by L D L' of its five diagonals. */
static void solve(const estimate *e, double *u) {
    const double *t = e->error, *s = e->clutter;
    double *pivot = e->spare[0], *first = e->spare[1], *second = e->spare[2];
    int64_t last = e->n - 2;
    pivot[0] = first[0] = second[0] = u[0] = u[last + 1] = 0;
    for (int64_t k = 1; k <= last; k++) {
        double far = k > 1 ? second[k - 2] : 0, far_pivot = k > 1 ? pivot[k - 2] : 0;
        pivot[k] = t[k - 1] + 4 * t[k] + t[k + 1] + e->wall[k] + s[k - 1] + s[k] -
                   first[k - 1] * first[k - 1] * pivot[k - 1] - far * far * far_pivot;
        first[k] = (-2 * (t[k] + t[k + 1]) - s[k] - first[k - 1] * second[k - 1] * pivot[k - 1]) /
                   pivot[k];
        second[k] = t[k + 1] / pivot[k];
        u[k] = e->bend[k] - first[k - 1] * u[k - 1] - (k > 1 ? far * u[k - 2] : 0);
    }
    for (int64_t k = last; k >= 1; k--)
        u[k] = u[k] / pivot[k] - first[k] * u[k + 1] - (k < last ? second[k] * u[k + 2] : 0);
}

/* An outline may stay at one column for much of half a turn. But unlike a pixel's error, it leaves
 * that column smooth in the other blocks. */
static bool is_in_all_blocks(const estimate *e, const tq_stack *blocks, int64_t column) {
    int64_t first = tq_max(1, column - 1), end = tq_min(e->n - 1, column + 2), without = 0;
    double usual = tq_dot(e->bend + first, e->bend + first, end - first);
    for (int64_t b = 0; b < blocks->views; b++) {
        const double *line = tq_stack_row(blocks, 0, b);
        double own = 0;
        for (int64_t k = first; k < end; k++)
            own += pow(line[k - 1] - 2 * line[k] + line[k + 1], 2);
        without += own < ABSENT * usual;
    }
    return (double)without <= MOST_ABSENT * (double)blocks->views;
}

/* The noise of the mean is as independent as the errors are, and takes its share of T. A few pixels
 * are far worse than the rest, so each round gives those a variance of their own. */
static void estimate_errors(const estimate *e, const tq_stack *blocks, int rounds, double *error) {
    double *u = e->spare[3], *own = e->spare[4];
    bool has_changed = true;
    for (int64_t k = 0; k < e->n; k++)
        own[k] = e->usual[k];
    for (int round = 0; round < rounds && has_changed; round++) {
        for (int64_t k = 0; k < e->n; k++)
            e->error[k] = own[k] + e->noise[k];
        solve(e, u);
        has_changed = false;
        for (int64_t k = 0; k < e->n; k++) {
            double pull = (k ? u[k - 1] : 0) - 2 * u[k] + (k + 1 < e->n ? u[k + 1] : 0);
            double both = e->error[k] * pull,
                   least = OUTLIER * OUTLIER * (e->usual[k] + 2 * e->noise[k] + e->clutter[k]);
            double next =
                both * both > least && is_in_all_blocks(e, blocks, k) ? both * both : e->usual[k];
            error[k] = own[k] * pull;
            has_changed |= next != own[k];
            own[k] = next;
        }
    }
}

void tq_find_gains(const tq_stack *blocks, const double *noise, double views, double center,
                   bool finds_outliers, double *work, double *error) {
    int64_t n = blocks->detectors;
    estimate e = {.n = n};
    double **lists[LISTS] = {&e.slope,    &e.clutter,  &e.bend,     &e.noise,
                             &e.usual,    &e.error,    &e.wall,     &e.spare[0],
                             &e.spare[1], &e.spare[2], &e.spare[3], &e.spare[4]};
    memset(error, 0, (size_t)n * sizeof *error);
    if (n < LEAST_DETECTORS || blocks->views < LEAST_BLOCKS)
        return;
    for (int k = 0; k < LISTS; k++)
        *lists[k] = work + k * n;
    for (int64_t k = 0; k < n; k++)
        e.noise[k] = noise[k] / views;
    smooth(e.noise, n, 4);
    find_slope(blocks, &e);
    find_usual_errors(&e, blocks, center);
    find_walls(&e, center);
    estimate_errors(&e, blocks, finds_outliers ? ROUNDS : 1, error);
}
