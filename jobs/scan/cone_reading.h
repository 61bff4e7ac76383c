/* Reads an examined cone-beam scan: as binned rows of its detector, or as a fan for each slice. */
#ifndef TQ_JOBS_SCAN_CONE_READING_H
#define TQ_JOBS_SCAN_CONE_READING_H

#include "base/port.h"
#include "jobs/scan/sinograms.h"

/* After the examination, for any scan. It settles a cone's volume and the rows that it needs. */
tq_status tq_finish_cone(tq_sinograms *sinograms, const tq_geometry *fan);

/* The geometry of the rows as they are read, which undoing a tilt has scaled a little. */
tq_geometry tq_upright_cone(const tq_sinograms *sinograms);

/* A sinogram in single precision for each of the cone's rows. */
tq_port tq_cone_rows(tq_sinograms *sinograms);

/* From now on the slices are those of the volume. Fails unless the cone is narrow enough for that.
 */
tq_status tq_rebin_cone(tq_sinograms *sinograms, const char *method);

#endif
