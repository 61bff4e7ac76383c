/* Finds how far each view has moved, sideways and upwards. */
#ifndef TQ_CALIBRATION_ALIGNMENT_H
#define TQ_CALIBRATION_ALIGNMENT_H

#include "calibration/trial.h"

/* All in pixels of the detector. The index 0 is for columns, and 1 for rows. */
typedef struct tq_alignment {
    /* For each of the pilot's views; the caller's memory. What a moved object would explain is left
     * out, since no data can show it. */
    double *shift[2];
    double center; /* by which that had to move, before those parts were left out */

    struct tq_motion {
        bool is_fitted;           /* else there was no evidence, and the shifts are zero */
        double size, jitter;      /* the RMS of the shifts, and of their restless part */
        double error;             /* that noise gives one shift */
        tq_misfit misfit_without; /* if only the other direction were corrected */
    } motion[2];
    tq_misfit misfit; /* that is left */
} tq_alignment;

/* With `insists`, sideways shifts are fitted whatever the evidence. */
tq_status tq_align_views(tq_call *call, const tq_subject *subject, bool insists,
                         tq_alignment *alignment);

#endif
