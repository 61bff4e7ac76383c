/* Scans in HDF5 files: Data Exchange. */
#include "base/text.h"
#include "formats/hdf5_file.h"
#include "formats/scan.h"

#include <stdio.h>
#include <string.h>

typedef struct finder {
    tq_call *call;
    hid_t file;
    const char *name;
    tq_scan *scan;
} finder;

/* Reads an order such as "y:theta:x". Flats and darks call their angle theta_white or theta_dark.
 */
static bool parse_axes(char *text, int axes, int axis[3]) {
    int found[3] = {-1, -1, -1}, k = 3 - axes;
    for (const char *word; k < 3 && (word = tq_next_word(&text, ":, ")) != NULL; k++) {
        if (strncasecmp(word, "theta", 5) == 0)
            found[TQ_VIEW] = k;
        else if (strcasecmp(word, "y") == 0 || strcasecmp(word, "z") == 0)
            found[TQ_SLICE] = k;
        else if (strcasecmp(word, "x") == 0)
            found[TQ_DETECTOR] = k;
    }
    if (axes == 2 && found[TQ_DETECTOR] >= 0)
        found[found[TQ_VIEW] < 0 ? TQ_VIEW : TQ_SLICE] = 0;
    if (found[0] < 0 || found[1] < 0 || found[2] < 0)
        return false;
    memcpy(axis, found, sizeof found);
    return true;
}

/* Without an `axes` attribute, 3-D frames follow `usual`. A 2-D array is one frame, unless the
 * scan is a single slice. */
static void open_frames(finder *f, const char *path, const int usual[3], tq_frames *frames) {
    tq_reader *reader = NULL;
    int axis[3] = {usual[0], usual[1], usual[2]};
    const tq_frames *projections = &f->scan->projections;
    if (!tq_h5_reader(f->call, f->file, f->name, path, &reader)) {
        bool one_slice = frames == projections || tq_frames_extent(projections, TQ_SLICE) == 1;
        if (reader->axes < 3)
            memcpy(axis, one_slice ? (int[]){1, 0, 2} : (int[]){0, 1, 2}, sizeof axis);
        tq_label order = tq_h5_attribute(f->file, path, "axes"), words = order;
        if (*order.text && !parse_axes(words.text, reader->axes, axis))
            tq_fail(f->call, TQ_ERR_INPUT, "%s has the axes '%s'; they must be theta, y and x",
                    reader->name.text, order.text);
    }
    tq_frames_of(frames, reader, axis);
}

static void open_angles(finder *f, const char *path) {
    tq_reader *reader = NULL;
    tq_h5_reader(f->call, f->file, f->name, path, &reader);
    tq_scan_take_angles(f->call, f->scan, reader);
    f->scan->angle_unit = tq_h5_attribute(f->file, path, "units");
}

static void open_exchange(finder *f, const char *data) {
    static const int projection_order[] = {0, 1, 2};
    tq_scan *scan = f->scan;
    tq_path flats = tq_path_of(f->call, "%s_white", data),
            darks = tq_path_of(f->call, "%s_dark", data);
    tq_path theta = tq_path_of(f->call, "%s/theta", tq_parent_of(data).text);
    scan->layout = "Data Exchange";
    scan->ends_at_180 = true;
    open_frames(f, data, projection_order, &scan->projections);
    scan->stack = !f->call->status && scan->projections.reader->axes == 3;
    if (!f->call->status && tq_h5_has_dataset(f->file, flats.text))
        open_frames(f, flats.text, scan->projections.axis, &scan->flats);
    if (!f->call->status && tq_h5_has_dataset(f->file, darks.text))
        open_frames(f, darks.text, scan->projections.axis, &scan->darks);
    if (!f->call->status && tq_h5_has_dataset(f->file, theta.text))
        open_angles(f, theta.text);
}

tq_status tq_h5_scan_open(tq_call *call, const tq_location *at, tq_scan *scan) {
    tq_h5_printer printer = tq_h5_silence();
    finder f = {call, tq_h5_open(call, at->file.text), at->file.text, scan};
    const char *data = at->inside ? at->inside : "/exchange/data";
    if (f.file >= 0 && strstr(data, "exchange") && tq_ends_with(data, "/data") &&
        tq_h5_has_dataset(f.file, data))
        open_exchange(&f, data);
    tq_h5_close(f.file);
    tq_h5_restore(printer);
    return call->status;
}
