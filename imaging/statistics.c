#include "imaging/statistics.h"

#include <math.h>

double tq_mean(const double *values, int64_t count) {
    enum { CHAINS = 8 }; /* one long chain of sums would wait for each */
    double part[CHAINS] = {0}, sum = 0;
    int64_t k = 0;
    for (; k + CHAINS <= count; k += CHAINS)
        for (int chain = 0; chain < CHAINS; chain++)
            part[chain] += values[k + chain];
    for (; k < count; k++)
        sum += values[k];
    for (int chain = 0; chain < CHAINS; chain++)
        sum += part[chain];
    return sum / (double)count;
}

double tq_variance(const double *values, int64_t count) {
    double mean = tq_mean(values, count), sum = 0;
    for (int64_t k = 0; k < count; k++)
        sum += (values[k] - mean) * (values[k] - mean);
    return sum / (double)count;
}

/* Hoare's selection: afterwards no value before `rank` is larger, and none after it smaller. */
static double select_rank(double *values, int64_t count, int64_t rank) {
    for (int64_t low = 0, high = count - 1; low < high;) {
        double pivot = values[rank];
        int64_t up = low, down = high;
        while (up <= down) {
            while (values[up] < pivot)
                up++;
            while (pivot < values[down])
                down--;
            if (up > down)
                break;
            double swapped = values[up];
            values[up++] = values[down];
            values[down--] = swapped;
        }
        low = down < rank ? up : low;
        high = rank < up ? down : high;
    }
    return values[rank];
}

double tq_quantile(double *values, int64_t count, double share) {
    return select_rank(values, count, llround(share * (double)(count - 1)));
}

double tq_median(double *values, int64_t count) {
    double upper = select_rank(values, count, count / 2);
    return count % 2 ? upper : (upper + select_rank(values, count / 2, count / 2 - 1)) / 2;
}

double tq_middle_mean(double *values, int64_t count) {
    int64_t cut = count / 4, kept = count - 2 * cut;
    select_rank(values, count, cut);
    select_rank(values + cut, count - cut, kept - 1);
    return tq_mean(values + cut, kept);
}

double tq_robust_deviation(double *values, int64_t count) {
    for (int64_t k = 0; k < count; k++)
        values[k] = fabs(values[k]);
    return 1.4826 * tq_median(values, count);
}

tq_line_fit tq_fit_line(const double *x, const double *y, int64_t count) {
    tq_line_fit fit = {tq_mean(x, count), .level = tq_mean(y, count)};
    double xx = 0, xy = 0, yy = 0;
    for (int64_t k = 0; k < count; k++) {
        xx += (x[k] - fit.middle) * (x[k] - fit.middle);
        xy += (x[k] - fit.middle) * (y[k] - fit.level);
        yy += (y[k] - fit.level) * (y[k] - fit.level);
    }
    fit.slope = xx > 0 ? xy / xx : 0;
    fit.correlation = xx * yy > 0 ? xy / sqrt(xx * yy) : 0;
    fit.scatter = sqrt(fmax(0, yy - fit.slope * xy) / (double)tq_max(1, count - 2));
    fit.spread = sqrt(xx);
    return fit;
}
