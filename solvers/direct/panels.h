/* How many tile columns are factored together, as one panel. */
#ifndef TQ_SOLVERS_DIRECT_PANELS_H
#define TQ_SOLVERS_DIRECT_PANELS_H

#include "solvers/system/system.h"

typedef struct tq_panel_room {
    int64_t bytes;
    int64_t least;   /* tile columns */
    int64_t columns; /* beyond which a wider panel gains little */
} tq_panel_room;

tq_panel_room tq_room_for_panels(tq_runtime *runtime, const tq_system *system);

/* The most tile columns in a panel; and the end of the one that starts at `from`. */
int64_t tq_widest_panel(const tq_layout *layout, tq_panel_room room);
int64_t tq_panel_end(const tq_layout *layout, tq_type type, tq_panel_room room, int64_t from);

#endif
