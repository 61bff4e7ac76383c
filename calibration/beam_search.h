/* Searches for the arc and the source's distance that explain a pilot best. */
#ifndef TQ_CALIBRATION_BEAM_SEARCH_H
#define TQ_CALIBRATION_BEAM_SEARCH_H

#include "calibration/trial.h"

typedef struct tq_beam_search {
    bool arc_is_open, source_is_open;
    double steps; /* of the scan's even views, from the pilot's first to its last */
    double views; /* of the scan, which count up to a whole number of half turns */

    /* The results. The centre is fitted within each beam, and so is hardening, which else a wrong
     * beam could stand in for. */
    tq_beam best;
    tq_misfit before, after;
    tq_misfit without_fan; /* on the rays that `best` is judged by */
    tq_misfit if_parallel; /* with the best arc for that */
    tq_beam parallel;
} tq_beam_search;

tq_status tq_search_beams(tq_call *call, const tq_subject *subject, tq_beam_search *search);

#endif
