#include "formats/scans/vendor_folder.h"

#include "formats/pictures/folder.h"
#include "formats/vendors/vendor.h"

#include <string.h>

static tq_status compare(tq_call *call, const tq_vendor_scan *v, const tq_reader *r) {
    if (r->shape[1] != v->rows || r->shape[2] != v->columns)
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s: %s are %" PRId64 " and %" PRId64 ", but the pictures in %s are %" PRId64
                       " x %" PRId64 "; correct them, and the pixel's size if they were binned",
                       v->file.text, v->size_keys, v->rows, v->columns, r->name.text, r->shape[1],
                       r->shape[2]);
    if (*r->gap.text || !tq_within(r->shape[0], v->views - 1, v->views + 1))
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s: %s is %" PRId64 ", but %s has %" PRId64
                       " projections%s%s; restore the files, or correct that",
                       v->file.text, v->count_key, v->views, r->name.text, r->shape[0],
                       *r->gap.text ? ", and " : "", r->gap.text);
    return TQ_OK;
}

/* With a white level, the scanner has used its flats and darks already, though they may lie there.
 */
static tq_status find_fields(tq_call *call, const char *folder, tq_scan *scan) {
    tq_reader *flats = NULL, *darks = NULL;
    scan->white = scan->vendor->white;
    if (scan->white > 0)
        return TQ_OK;
    tq_folder_fields(call, folder, TQ_FLAT_FIELDS, false, &flats);
    tq_scan_take_fields(scan, &scan->flats, flats);
    tq_folder_fields(call, folder, TQ_DARK_FIELDS, false, &darks);
    tq_scan_take_fields(scan, &scan->darks, darks);
    return call->status;
}

tq_status tq_vendor_folder_open(tq_call *call, const char *description, const tq_scan_options *o,
                                tq_scan *scan) {
    TQ_TRY(tq_vendor_read(call, description, &scan->vendor));
    const tq_vendor_scan *v = scan->vendor;
    tq_path folder = tq_parent_of(description),
            inner = tq_path_of(call, "%s/%s", folder.text, v->subfolder);
    tq_reader *reader = NULL;
    folder = *v->subfolder && tq_count_pictures(inner.text).of_role[TQ_PICTURES] ? inner : folder;
    tq_folder_series(call, folder.text, v->prefix, o->as_is, &reader);
    tq_scan_take_array(scan, reader, true);
    TQ_TRY(call->status);
    TQ_TRY(compare(call, v, reader));
    scan->layout = v->name;
    scan->axes_known = true;
    scan->angles = reader->shape[0];
    scan->angle = tq_alloc(call, scan->angles, sizeof *scan->angle);
    TQ_TRY(call->status);
    memcpy(scan->angle, v->angle, (size_t)scan->angles * sizeof *scan->angle);
    for (int64_t k = 0; v->ends_on_last_angle && scan->angles > v->views && k < scan->angles; k++)
        scan->angle[k] =
            v->first + (v->angle[v->views - 1] - v->first) * (double)k / (double)v->views;
    scan->optics.pixel = v->spacing;
    scan->angle_name = v->file;
    scan->angle_unit = (tq_label){"degrees"};
    return find_fields(call, folder.text, scan);
}
