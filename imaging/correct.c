#include "imaging/correct.h"

#include <math.h>

static void bridge_gaps(double *row, int64_t detectors) {
    for (int64_t from = 0, to; from < detectors; from = to + 1) {
        for (to = from; to < detectors && isnan(row[to]);)
            to++;
        double left = from > 0 ? row[from - 1] : to < detectors ? row[to] : 0;
        double right = to < detectors ? row[to] : left;
        for (int64_t k = from; k < to; k++)
            row[k] = left + (right - left) * (double)(k - from + 1) / (double)(to - from + 1);
    }
}

int64_t tq_take_log(double *row, const double *flat, const double *dark, int64_t detectors) {
    int64_t bad = 0;
    for (int64_t k = 0; k < detectors; k++) {
        double open = flat[k] - dark[k], passed = row[k] - dark[k];
        bool good = open > 0 && passed > 0 && isfinite(open / passed);
        row[k] = good ? log(open / passed) : NAN;
        bad += !good;
    }
    if (bad)
        bridge_gaps(row, detectors);
    return bad;
}

void tq_bin_row(const double *row, int64_t detectors, int64_t bin, double *binned) {
    for (int64_t k = 0; k < detectors / bin; k++) {
        double sum = 0;
        for (int64_t part = 0; part < bin; part++)
            sum += row[k * bin + part];
        binned[k] = sum / (double)bin;
    }
}
