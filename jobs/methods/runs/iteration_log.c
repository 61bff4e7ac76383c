#include "jobs/methods/runs/iteration_log.h"

#include "base/text.h"
#include "imaging/metrics.h"

#include <math.h>
#include <string.h>

static void put(tq_iteration_log *log, const char *text) {
    int64_t length = (int64_t)strlen(text);
    if (!log->call->status)
        tq_write_at(log->call, log->output.fd, log->output.path.text, text, length, log->size);
    log->size += length;
}

tq_status tq_log_begin(tq_call *call, tq_iteration_log *log, const char *path,
                       bool with_reference) {
    *log = (tq_iteration_log){.call = call};
    tq_output_begin(call, &log->output, path, 0);
    put(log,
        with_reference ? "slice,iteration,residual,psnr,ssim\n" : "slice,iteration,residual\n");
    return call->status;
}

static void put_quality(tq_iteration_log *log, tq_matrix x, tq_matrix y) {
    const double *reference = y.data;
    double low = INFINITY, high = -INFINITY;
    tq_moments moments = {0};
    char text[64];
    for (int64_t j = 0; j < y.rows * y.cols; j++) {
        low = fmin(low, reference[j]);
        high = fmax(high, reference[j]);
    }
    tq_moments_add_all(&moments, x, y);
    tq_format(text, sizeof text, ",%.6f,%.8f", tq_psnr(&moments, high - low),
              tq_ssim(x, y, high - low));
    put(log, text);
}

void tq_log_slice(tq_iteration_log *log, int64_t slice, int64_t step, double residual,
                  tq_matrix image, tq_matrix reference) {
    char text[96];
    tq_format(text, sizeof text, "%" PRId64 ",%" PRId64 ",%.12g", slice, step, residual);
    put(log, text);
    if (reference.data)
        put_quality(log, image, reference);
    put(log, "\n");
}
