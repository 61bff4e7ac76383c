#include "formats/scans/scan_open.h"

#include "formats/input.h"
#include "formats/numeric/mat.h"
#include "formats/scans/ctpd.h"
#include "formats/scans/folder_scan.h"
#include "formats/scans/hdf5_scan.h"
#include "formats/scans/tilt_series.h"
#include "formats/scans/vendor_folder.h"
#include "formats/vendors/vendor.h"

#include <unistd.h>

/* A name that is no file, but starts with a slash, is a dataset of the scan's own file. */
static tq_path resolve(tq_call *call, const tq_location *scan, const char *name) {
    bool inside = tq_holds_several(scan->file.text) && *name == '/' &&
                  access(tq_locate(name).file.text, F_OK) != 0;
    return tq_path_of(call, "%s%s%s", inside ? scan->file.text : "", inside ? ":" : "", name);
}

static tq_status open_fields(tq_call *call, const tq_location *at, const char *name,
                             const tq_data *array, tq_scan *scan, tq_frames *fields) {
    tq_reader *reader = NULL;
    if (array)
        tq_reader_open(call, array, &reader);
    else if (name)
        tq_reader_open_file(call, resolve(call, at, name).text, &reader);
    tq_scan_take_fields(scan, fields, reader);
    return call->status;
}

/* Whatever holds the projections may hold the rest too. */
static tq_status open_source(tq_call *call, const tq_data *data, const tq_location *at,
                             const tq_scan_options *o, tq_scan *scan) {
    tq_path description = tq_find_vendor_file(call, tq_is_file(data) ? at->file.text : "");
    if (*description.text)
        return tq_vendor_folder_open(call, description.text, o, scan);
    const tq_format_table *format =
        tq_is_file(data) ? tq_format_to_read(call, at->file.text) : NULL;
    TQ_TRY(call->status);
    if (format == &tq_folder_format) {
        TQ_TRY(tq_folder_scan_open(call, at->file.text, o, scan));
        return tq_ctpd_details(call, scan);
    }
    if (format == &tq_hdf5_format)
        TQ_TRY(tq_h5_scan_open(call, at, o->keys ? resolve(call, at, o->keys).text : NULL, scan));
    if (scan->layout)
        return TQ_OK;
    tq_reader *reader = NULL;
    tq_reader_open(call, data, &reader);
    tq_scan_take_array(scan, reader, format == &tq_tiff_format || format == &tq_mrc_format);
    TQ_TRY(call->status);
    if (format == &tq_mrc_format)
        return tq_tilt_series_details(call, at->file.text, !o->angles && !o->angles_array, scan);
    return format == &tq_mat_format ? tq_mat_scan_details(call, at, scan) : TQ_OK;
}

tq_status tq_scan_open(tq_call *call, const tq_data *data, const tq_scan_options *o,
                       tq_scan *scan) {
    *scan = (tq_scan){0};
    tq_location at = tq_locate(data->name.text);
    TQ_TRY(open_source(call, data, &at, o, scan));
    TQ_TRY(tq_scan_state_axes(call, scan, o->axes));
    TQ_TRY(open_fields(call, &at, o->flats, o->flats_array, scan, &scan->flats));
    TQ_TRY(open_fields(call, &at, o->darks, o->darks_array, scan, &scan->darks));
    if (o->angles_array)
        return tq_scan_take_angles(call, scan, o->angles_array);
    return o->angles ? tq_scan_read_angles(call, scan, resolve(call, &at, o->angles).text) : TQ_OK;
}
