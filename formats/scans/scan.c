#include "formats/scans/scan.h"

#include "base/numbers.h"
#include "base/text.h"
#include "formats/numeric/hdf5_file.h"
#include "formats/numeric/mat.h"
#include "formats/pictures/folder.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

static int role_of(const char *word) {
    static const char *const starts[][4] = {
        {"theta", "view", "angle", "proj"}, {"y", "z", "slice", "row"}, {"x", "det", "col", "bin"}};
    for (int k = 0; k < 12; k++)
        if (strncasecmp(word, starts[k / 4][k % 4], strlen(starts[k / 4][k % 4])) == 0)
            return k / 4;
    return -1;
}

bool tq_parse_axes(const char *text, int axes, int axis[3]) {
    char copy[96], *rest = copy;
    int found[3] = {-1, -1, -1}, k = 3 - axes;
    snprintf(copy, sizeof copy, "%s", text);
    for (const char *word; (word = tq_next_word(&rest, ":, ")) != NULL; k++) {
        if (k > 2 || role_of(word) < 0)
            return false;
        found[role_of(word)] = k;
    }
    if (axes == 2)
        found[found[TQ_VIEW] < 0 ? TQ_VIEW : TQ_SLICE] = 0;
    if (k < 3 || found[0] < 0 || found[1] < 0 || found[2] < 0)
        return false;
    memcpy(axis, found, sizeof found);
    return true;
}

tq_status tq_scan_read_angles(tq_call *call, tq_scan *scan, const char *name) {
    int error;
    const tq_format_table *format = tq_format_of(tq_locate(name).file.text, &error);
    tq_free(call, scan->angle);
    scan->angle = NULL;
    scan->angle_name = tq_path_of(call, "%s", name);
    scan->angle_unit =
        format == &tq_hdf5_format ? tq_h5_attribute_of(name, "units") : (tq_label){""};
    if (!format || format == &tq_table_format) {
        tq_numbers list;
        if (!tq_read_numbers(call, name, &list))
            tq_drop_line_numbers(&list);
        scan->angle = list.value;
        scan->angles = list.count;
        return call->status;
    }
    tq_reader *reader = NULL;
    if (!tq_reader_open_file(call, name, &reader)) {
        scan->angles = tq_volume(reader->shape);
        scan->angle = tq_alloc(call, scan->angles, sizeof *scan->angle);
        tq_read(reader, tq_whole(reader->shape), scan->angle);
    }
    tq_reader_close(reader);
    return call->status;
}

void tq_scan_take_fields(tq_scan *scan, tq_frames *fields, tq_reader *reader) {
    const tq_frames *p = &scan->projections;
    if (!reader)
        return;
    tq_frames_close(reader->call, fields);
    bool one_slice = tq_frames_extent(p, TQ_SLICE) == 1;
    tq_frames_of(fields, reader,
                 reader->axes == 3 ? p->axis
                 : one_slice       ? (const int[]){1, 0, 2}
                                   : (const int[]){0, 1, 2});
}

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

void tq_scan_close(tq_call *call, tq_scan *scan) {
    tq_frames_close(call, &scan->projections);
    tq_frames_close(call, &scan->flats);
    tq_frames_close(call, &scan->darks);
    tq_free(call, scan->angle);
    tq_free(call, scan->helix.position);
    *scan = (tq_scan){0};
}
