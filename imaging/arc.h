/* Finds the arc of evenly spaced views, from where they mirror or repeat themselves. */
#ifndef TQ_IMAGING_ARC_H
#define TQ_IMAGING_ARC_H

#include "imaging/stack.h"

typedef struct tq_arc {
    double step;    /* degrees from one view to the next; 0 if the views show none */
    double lag;     /* views from one to its opposite */
    bool ambiguous; /* half a turn of a symmetric object could look the same */
} tq_arc;

/* The views of a fan only repeat themselves. */
tq_status tq_find_arc(tq_call *call, const tq_stack *sample, bool is_parallel, tq_arc *arc);

#endif
