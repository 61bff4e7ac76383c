#include "formats/scans/scan.h"

#include "base/angle_table.h"
#include "base/numbers.h"
#include "base/text.h"
#include "formats/hdf5/hdf5_file.h"
#include "formats/input.h"
#include "formats/vendors/vendor.h"

#include <stdio.h>
#include <string.h>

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

static tq_status read_array_as_table(tq_call *call, const tq_data *data, tq_numbers *table) {
    tq_reader *reader = NULL;
    if (tq_reader_open(call, data, &reader) == TQ_OK) {
        *table = (tq_numbers){.count = tq_volume(reader->shape), .columns = reader->shape[2]};
        table->value = tq_alloc(call, table->count, sizeof *table->value);
        tq_read(reader, tq_whole(reader->shape), table->value);
    }
    tq_reader_close(reader);
    return call->status;
}

tq_status tq_scan_read_angles(tq_call *call, tq_scan *scan, const char *name) {
    return tq_scan_take_angles(call, scan, &(tq_data){.name = tq_path_of(call, "%s", name)});
}

tq_status tq_scan_take_angles(tq_call *call, tq_scan *scan, const tq_data *data) {
    int error;
    const char *name = data->name.text;
    const tq_format_table *format =
        tq_is_file(data) ? tq_format_of(tq_locate(name).file.text, &error) : NULL;
    bool is_text = tq_is_file(data) && (!format || format == &tq_table_format);
    tq_numbers table = {0};
    scan->angle_name = tq_path_of(call, "%s", name);
    scan->angle_unit =
        format == &tq_hdf5_format ? tq_h5_attribute_of(tq_locate(name), "units") : (tq_label){""};
    if ((is_text ? tq_read_numbers(call, name, &table) : read_array_as_table(call, data, &table)) ==
        TQ_OK)
        tq_keep_angle_column(call, name, scan->projections.count, &table);
    tq_free(call, scan->angle);
    scan->angle = table.value;
    scan->angles = table.count;
    return call->status;
}

void tq_scan_take_array(tq_scan *scan, tq_reader *reader, bool from_a_camera) {
    scan->plain = !reader || reader->axes < 3 || !from_a_camera;
    scan->layout = scan->plain ? "sinograms" : "projections";
    tq_frames_of(&scan->projections, reader,
                 scan->plain ? (const int[]){1, 0, 2} : (const int[]){0, 1, 2});
}

/* If the axis of rotation lies level in the pictures, so it does in flats and darks like them. */
static void turn_with_projections(const tq_frames *p, tq_frames *fields) {
    if (!fields->reader || p->axis[TQ_VIEW] != 0 || fields->axis[TQ_VIEW] != 0)
        return;
    const int64_t *own = fields->reader->shape, *theirs = p->reader->shape;
    if (p->axis[TQ_DETECTOR] == 1 && own[1] == theirs[1] && own[2] == theirs[2])
        memcpy(fields->axis, p->axis, sizeof p->axis);
}

tq_status tq_scan_state_axes(tq_call *call, tq_scan *scan, const char *axes) {
    tq_frames *p = &scan->projections;
    int axis[3];
    if (!axes)
        return TQ_OK;
    bool is_valid = tq_parse_axes(axes, p->reader->axes, axis);
    if (!is_valid || (p->index && axis[TQ_VIEW] != p->axis[TQ_VIEW]))
        return tq_fail(
            call, TQ_ERR_USAGE,
            "--axes '%s' does not fit %s, which is %s; name each axis: slice, view or detector",
            axes, p->reader->name.text, tq_shape_label(p->reader->axes, p->reader->shape).text);
    memcpy(p->axis, axis, sizeof axis);
    if (!p->index)
        p->count = p->reader->shape[axis[TQ_VIEW]];
    turn_with_projections(p, &scan->flats);
    turn_with_projections(p, &scan->darks);
    scan->axes_known = true;
    return TQ_OK;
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
    turn_with_projections(p, fields);
}

void tq_scan_close(tq_call *call, tq_scan *scan) {
    tq_frames_close(call, &scan->projections);
    tq_frames_close(call, &scan->flats);
    tq_frames_close(call, &scan->darks);
    tq_free(call, scan->angle);
    tq_free(call, scan->helix.position);
    tq_free(call, scan->helix.spot);
    tq_vendor_free(call, scan->vendor);
    *scan = (tq_scan){0};
}
