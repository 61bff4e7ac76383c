/* Refines a centre of rotation with all of the sample, and not only its opposite rays. */
#ifndef TQ_JOBS_EXAMINE_FIT_FINE_CENTER_H
#define TQ_JOBS_EXAMINE_FIT_FINE_CENTER_H

#include "jobs/examine/examination.h"

/* Both are columns of the whole detector. It stays as it is unless the fit knows better. */
tq_center tq_refine_center(const tq_examination *e, tq_center found);

#endif
