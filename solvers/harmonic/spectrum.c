#include "solvers/harmonic/spectrum.h"

/* An odd number of cache lines, so that the same row of neighbouring blocks does not collide. */
static int64_t slot_size(const tq_polar_model *m, int64_t q) {
    int64_t kept = 0;
    for (int64_t panel = 0; panel < tq_order_count(m, q); panel++)
        kept += tq_panel_of(m, q, panel).kept;
    return (tq_ceil_div(tq_max(kept, tq_block_rows(m)), 16) | 1) * 16;
}

int64_t tq_spectrum_plane(const tq_polar_model *m) {
    int64_t floats = 0;
    for (int64_t q = 0; q < tq_block_count(m); q++)
        floats += slot_size(m, q);
    return floats | 16; /* likewise */
}

tq_status tq_spectrum_layout_create(tq_call *call, const tq_polar_model *m,
                                    tq_spectrum_layout *layout) {
    *layout = (tq_spectrum_layout){.slot = tq_alloc(call, tq_block_count(m), sizeof *layout->slot)};
    for (int64_t q = 0; layout->slot && q < tq_block_count(m); q++) {
        layout->slot[q] = layout->plane;
        layout->plane += slot_size(m, q);
    }
    layout->plane = tq_spectrum_plane(m);
    return call->status;
}
