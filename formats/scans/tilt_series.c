#include "formats/scans/tilt_series.h"

#include "formats/pictures/mrc.h"

#include <math.h>
#include <string.h>
#include <unistd.h>

/* IMOD refines the angles of the second into the first. */
static const char *const lists[] = {"tlt", "rawtlt"};

/* Where nothing was recorded, all are 0. */
static tq_status take_header_angles(tq_call *call, const char *path, tq_scan *scan) {
    const tq_reader *reader = scan->projections.reader;
    const tq_mrc_details *details = reader->self;
    int64_t count = details->tilt.stride ? reader->shape[0] : 0;
    double *angle = tq_alloc(call, count, sizeof *angle);
    bool differ = false;
    bool are_numbers = true;
    for (int64_t k = 0; k < count && !call->status; k++) {
        tq_mrc_read_field(reader, details->tilt, k, &angle[k]);
        differ |= angle[k] != angle[0];
        are_numbers &= isfinite(angle[k]) != 0;
    }
    if (!differ || !are_numbers) {
        tq_free(call, angle);
        return call->status;
    }
    scan->angle = angle;
    scan->angles = count;
    scan->angle_name = tq_path_of(call, "%s", path);
    return call->status;
}

tq_status tq_tilt_series_details(tq_call *call, const char *path, bool needs_angles,
                                 tq_scan *scan) {
    scan->optics.pixel = scan->projections.reader->pixel_size;
    scan->optics.pixel_is_at_object = true;
    if (!needs_angles || scan->plain)
        return TQ_OK;
    int stem = (int)(strrchr(path, '.') - path); /* its name has made it an MRC file */
    for (int k = 0; k < TQ_COUNT(lists) && !scan->angle; k++) {
        tq_path list = tq_path_of(call, "%.*s.%s", stem, path, lists[k]);
        if (access(list.text, F_OK) == 0)
            TQ_TRY(tq_scan_read_angles(call, scan, list.text));
    }
    if (!scan->angle)
        TQ_TRY(take_header_angles(call, path, scan));
    scan->angle_unit = (tq_label){"degrees"};
    return TQ_OK;
}
