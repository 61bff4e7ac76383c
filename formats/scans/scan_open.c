#include "formats/scans/scan_open.h"

#include "formats/input.h"
#include "formats/numeric/mat.h"
#include "formats/pictures/folder.h"
#include "formats/scans/ctpd.h"
#include "formats/scans/hdf5_scan.h"

#include <unistd.h>

/* A name that is no file, but starts with a slash, is a dataset of the scan's own file. */
static tq_path resolve(tq_call *call, const tq_location *scan, const char *name) {
    const tq_format_table *format = tq_format_by_extension(scan->file.text);
    bool inside = format && format->holds_several && *name == '/' &&
                  access(tq_locate(name).file.text, F_OK) != 0;
    return tq_path_of(call, "%s%s%s", inside ? scan->file.text : "", inside ? ":" : "", name);
}

static void open_fields(tq_call *call, const tq_location *at, const char *name,
                        tq_picture_role role, tq_scan *scan) {
    tq_reader *reader = NULL;
    int error;
    if (call->status)
        return;
    if (name)
        tq_reader_open_file(call, resolve(call, at, name).text, &reader);
    else if (!scan->plain && tq_format_of(at->file.text, &error) == &tq_folder_format)
        tq_folder_fields(call, at->file.text, role, &reader);
    tq_scan_take_fields(scan, role == TQ_FLAT_FIELDS ? &scan->flats : &scan->darks, reader);
}

/* Cameras write one picture for each projection; arrays and single pictures hold sinograms. */
static void open_array(tq_call *call, const tq_data *data, const tq_format_table *format,
                       tq_scan *scan) {
    tq_reader *reader = NULL;
    tq_reader_open(call, data, &reader);
    scan->plain = !reader || reader->axes < 3 ||
                  (format != &tq_folder_format && format != &tq_tiff_format) ||
                  reader->format == tq_dicom_format.name;
    scan->layout = scan->plain ? "sinograms" : "projections";
    tq_frames_of(&scan->projections, reader,
                 scan->plain ? (const int[]){1, 0, 2} : (const int[]){0, 1, 2});
}

static void state_axes(tq_call *call, const char *axes, tq_frames *p) {
    int axis[3];
    if (p->index || !tq_parse_axes(axes, p->reader->axes, axis))
        tq_fail(call, TQ_ERR_USAGE,
                "--axes '%s' does not fit %s, which is %s; name each axis: slice, view or detector",
                axes, p->reader->name.text, tq_shape_label(p->reader->axes, p->reader->shape).text);
    else
        tq_frames_of(p, p->reader, axis);
}

tq_status tq_scan_open(tq_call *call, const tq_data *data, const tq_scan_options *o,
                       tq_scan *scan) {
    *scan = (tq_scan){0};
    tq_location at = tq_locate(data->name.text);
    const tq_format_table *format = tq_is_file(data) ? tq_format_to_read(call, at.file.text) : NULL;
    if (format == &tq_hdf5_format)
        tq_h5_scan_open(call, &at, o->keys ? resolve(call, &at, o->keys).text : NULL, scan);
    if (!call->status && !scan->layout)
        open_array(call, data, format, scan);
    if (!call->status && format == &tq_mat_format)
        tq_mat_scan_details(call, &at, scan);
    if (!call->status && format == &tq_folder_format)
        tq_ctpd_details(call, scan);
    if (!call->status && o->axes)
        state_axes(call, o->axes, &scan->projections);
    scan->axes_known |= o->axes != NULL;
    open_fields(call, &at, o->flats, TQ_FLAT_FIELDS, scan);
    open_fields(call, &at, o->darks, TQ_DARK_FIELDS, scan);
    if (!call->status && o->angles)
        tq_scan_read_angles(call, scan, resolve(call, &at, o->angles).text);
    return call->status;
}
