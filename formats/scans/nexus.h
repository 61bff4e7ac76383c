/* What NeXus says in attributes and transformations: the axes of a signal, and a flipped detector.
 */
#ifndef TQ_FORMATS_SCANS_NEXUS_H
#define TQ_FORMATS_SCANS_NEXUS_H

#include "formats/hdf5/hdf5_file.h"
#include "formats/scans/scan.h"

/* The signal of an NXdata group that has an axis of rotation. */
typedef struct tq_nxdata {
    char signal[1024]; /* empty if there is none */
    char angles[1200];
    int axis[3]; /* as in tq_frames */
} tq_nxdata;

/* The largest such signal, or the one that is `wanted` unless that is NULL. */
tq_nxdata tq_find_nxdata(hid_t file, const char *wanted);

/* Whether a path sounds like that of a scan's angles. */
bool tq_sounds_like_angles(const char *path);

/* How the frames at the path `data` must be mirrored to stand as the beam sees them. */
tq_flips tq_nexus_flips(hid_t file, const char *data);

#endif
