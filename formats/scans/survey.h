/* What happens to frames once, before any slice is read. */
#ifndef TQ_FORMATS_SCANS_SURVEY_H
#define TQ_FORMATS_SCANS_SURVEY_H

#include "formats/scans/frames.h"

/* A run of frames, all if it is empty, and two runs of slices, which may overlap. */
typedef struct tq_frames_part {
    tq_range views, slices[2];
} tq_frames_part;

typedef struct tq_survey {
    bool refuses_gaps; /* any value that is not finite; else only if most are such */
    uint64_t hash;     /* of the values that were looked at */
    bool is_partial;   /* those were a sample */
} tq_survey;

/* Unpacks that part, if slices are dear to read from the file; the rest cannot be read after that.
 * Then adds the part to the survey: a sample of it, unless it is small, lies in memory or must have
 * no gap. */
tq_status tq_frames_survey(tq_frames *frames, tq_frames_part part, tq_survey *survey);

#endif
