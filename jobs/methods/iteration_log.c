#include "jobs/methods/iteration_log.h"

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

static void put_quality(tq_iteration_log *log, const tq_iteration *it, int s) {
    int64_t side = it->geometry ? it->geometry->size : 1;
    const double *reference = log->reference + s * it->n;
    tq_view x = tq_by_rows(it->solution + s * it->n, TQ_FLOAT64, side, it->n / side), y = x;
    double low = INFINITY, high = -INFINITY;
    tq_moments moments = {0};
    char text[64];
    y.data = (void *)reference;
    for (int64_t j = 0; j < it->n; j++) {
        low = fmin(low, reference[j]);
        high = fmax(high, reference[j]);
    }
    tq_moments_add_all(&moments, x, y);
    tq_format(text, sizeof text, ",%.6f,%.8f", tq_psnr(&moments, high - low),
              tq_ssim(x, y, high - low));
    put(log, text);
}

void tq_log_step(void *self, const tq_iteration *it, int64_t step) {
    tq_iteration_log *log = self;
    char text[96];
    for (int s = 0; s < it->count; s++) {
        if (it->slice[s].iterations != step)
            continue;
        tq_format(text, sizeof text, "%" PRId64 ",%" PRId64 ",%.12g", log->first + s, step,
                  it->slice[s].residual);
        put(log, text);
        if (log->reference)
            put_quality(log, it, s);
        put(log, "\n");
    }
}
