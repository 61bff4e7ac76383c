/* Data that no image can explain, whatever the cause. This sees only gross faults, but before the
 * long work, and for the methods that have no residuals too. */
#include "imaging/consistency.h"
#include "imaging/statistics.h"
#include "jobs/examine/examination.h"

#include <math.h>

#define SHARE_ALLOWED 0.018 /* beam hardening and scatter stay below this */

/* An empty slice has only its errors to show. */
static int64_t fullest_slice(const tq_stack *s) {
    int64_t fullest = 0;
    double most = -INFINITY;
    for (int64_t slice = 0; slice < s->slices; slice++) {
        double mean = tq_mean(tq_stack_row(s, slice, 0), s->views * s->detectors);
        fullest = mean > most ? slice : fullest;
        most = fmax(most, mean);
    }
    return fullest;
}

tq_status tq_check_misfit(tq_examination *e) {
    if (e->is_truncated || e->is_off_plane)
        return TQ_OK;
    int64_t which = fullest_slice(&e->sample);
    tq_stack slice = tq_stack_slice(&e->sample, which);
    tq_consistency fit = {0};
    TQ_TRY(tq_measure_consistency(e->call, &e->rays, &slice, &fit));
    double noise = fit.noise * tq_mean(e->noise.deviation, TQ_NOISE_LEVELS);
    if (fit.unexplained > hypot(SHARE_ALLOWED + 0.15 * fit.roughness, 1.4 * noise))
        tq_warn(e->call, "misfit",
                "%s: no image can fit these data: a coarse one of slice %" PRId64
                " leaves %.1f%% unexplained, and their noise is %.1f%%; check the centre, the "
                "angles and their sense, whether the object moved, and whether the axis is upright "
                "in the pictures (see --axes)",
                e->name, e->row[which], 100 * fit.unexplained, 100 * noise);
    return TQ_OK;
}
