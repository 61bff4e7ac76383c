#include "solvers/direct/panels.h"

#include "solvers/direct/tile_plan.h"

enum { WIDEST_PANEL = 8 }; /* tile columns, unless the tiles are small or the workers many */

/* A wider panel reads the earlier ones less often, but loses more when interrupted. It never has
 * fewer columns than there are workers: tiles that spill cost less than workers that idle. */
tq_panel_room tq_room_for_panels(tq_runtime *runtime, const tq_system *system) {
    bool on_device = tq_runtime_accelerator(runtime);
    return (tq_panel_room){tq_runtime_keepable(runtime, tq_factor_needs(system)),
                           on_device ? 1 : tq_runtime_threads(runtime), on_device ? 32768 : 4096};
}

int64_t tq_widest_panel(const tq_layout *l, tq_panel_room room) {
    return tq_max(tq_max(WIDEST_PANEL, 2 * room.least), room.columns / l->tile);
}

int64_t tq_panel_end(const tq_layout *l, tq_type type, tq_panel_room room, int64_t from) {
    int64_t to = from, bytes = 0, tile = l->tile * l->tile * tq_type_size(type);
    for (; to < tq_min(tq_col_tiles(l), from + tq_widest_panel(l, room)); to++) {
        bytes += tq_live_tiles(l, to) * tq_record_size(tile);
        if (bytes > room.bytes && to - from >= room.least)
            break;
    }
    return to;
}
