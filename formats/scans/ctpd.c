/* DICOM-CT-PD: a helical scan as a series with one view in each file, and its geometry in private
 * tags. What the helical model does not cover is refused by name. */
#include "formats/scans/ctpd.h"
#include "formats/pictures/dicom.h"
#include "formats/pictures/folder.h"

#include <math.h>
#include <string.h>

static bool is_other_than(const char *word, const char *expected) {
    return *word && strcasecmp(word, expected) != 0;
}

static void refuse_unmodelled(tq_call *call, const char *path, const tq_projection_tags *t) {
    const struct {
        bool refused;
        const char *what, *word;
    } cases[] = {{is_other_than(t->focal_spot, "FFSNONE") && isnan(t->spot_angle) &&
                      isnan(t->spot_position) && isnan(t->spot_radius),
                  "no offsets (7033,100B to 100D) for its flying focal spot", t->focal_spot},
                 {is_other_than(t->shape, "CYLINDRICAL") && is_other_than(t->shape, "FLAT"),
                  "a detector that is neither cylindrical nor flat", t->shape},
                 {is_other_than(t->scan, "HELICAL"), "a scan that is not helical", t->scan},
                 {is_other_than(t->beam, "FANBEAM"), "projections that were rebinned", t->beam},
                 {is_other_than(t->logarithm, "YES"), "values without a logarithm", t->logarithm}};
    for (int k = 0; k < TQ_COUNT(cases); k++)
        if (cases[k].refused)
            tq_fail(call, TQ_ERR_INPUT,
                    "%s has %s (%s), which tomoqr does not model; use a helical scan without that",
                    path, cases[k].what, cases[k].word);
}

static void check_tags(tq_call *call, const char *path, const tq_projection_tags *t,
                       const tq_projection_tags *first) {
    const struct {
        double value, first;
        const char *name;
    } tags[] = {{t->rows, first->rows, "number of rows (7029,1010)"},
                {t->columns, first->columns, "number of columns (7029,1011)"},
                {t->spacing, first->spacing, "transverse spacing (7029,1002)"},
                {t->row_spacing, first->row_spacing, "axial spacing (7029,1006)"},
                {t->source_to_axis, first->source_to_axis, "source to axis distance (7031,1003)"},
                {t->source_to_detector, first->source_to_detector,
                 "source to detector distance (7031,1031)"},
                {t->central_column, first->central_column, "central element (7031,1033)"},
                {t->central_row, first->central_row, "central element (7031,1033)"}};
    for (int k = 0; k < TQ_COUNT(tags); k++)
        if (!(tags[k].value > 0 && fabs(tags[k].value - tags[k].first) <= 1e-4 * tags[k].first))
            tq_fail(call, TQ_ERR_INPUT, "%s: its %s is %s; export the series again", path,
                    tags[k].name,
                    tags[k].value > 0 ? "unlike the first view's, which is not modelled"
                                      : "missing or not positive");
    if (!isfinite(t->angle) || !isfinite(t->position))
        tq_fail(
            call, TQ_ERR_INPUT,
            "%s lacks its angle (7031,1001) or axial position (7031,1002); export the series again",
            path);
    refuse_unmodelled(call, path, t);
}

static tq_projection_tags tags_of(tq_call *call, const char *path) {
    tq_dicom_header header = {0};
    const tq_gdcm *gdcm = tq_load_gdcm(call);
    if (gdcm && !gdcm->read(path, &header, NULL, 0))
        tq_fail(call, TQ_ERR_INPUT, "%s is a damaged DICOM file; copy it again", path);
    return header.projection;
}

static double or_zero(double value) {
    return isnan(value) ? 0 : value;
}

static tq_spot spot_of(tq_call *call, const char *path, const tq_projection_tags *t) {
    const double farthest = 0.02; /* of the source's distance; scanners move it a tenth of that */
    double radius = t->source_to_axis + or_zero(t->spot_radius), turn = or_zero(t->spot_angle);
    tq_spot spot = {radius * sin(turn), radius * cos(turn) - t->source_to_axis,
                    or_zero(t->spot_position)};
    if (!(hypot(spot.along, hypot(spot.outwards, spot.up)) <= farthest * t->source_to_axis))
        tq_fail(call, TQ_ERR_INPUT,
                "%s: its focal spot's offsets (7033,100B to 100D) are too large to be true; export "
                "the series again",
                path);
    return spot;
}

static void take_detector(tq_call *call, tq_scan *scan, const tq_projection_tags *t) {
    tq_reader *reader = scan->projections.reader;
    bool upright = (double)reader->shape[1] == t->rows && (double)reader->shape[2] == t->columns;
    if (!upright && ((double)reader->shape[2] != t->rows || (double)reader->shape[1] != t->columns))
        tq_fail(call, TQ_ERR_INPUT,
                "%s: its pictures are %" PRId64 " x %" PRId64
                " but its detector is %g x %g; export the series again",
                reader->name.text, reader->shape[1], reader->shape[2], t->rows, t->columns);
    tq_frames_of(&scan->projections, reader,
                 upright ? (const int[]){0, 1, 2} : (const int[]){0, 2, 1});
    scan->layout = "DICOM-CT-PD";
    scan->plain = scan->axes_known = true;
    scan->optics.pixel = scan->spacing = t->spacing;
    scan->source_to_axis = t->source_to_axis;
    scan->source_to_detector = t->source_to_detector;
    scan->water = t->water > 0 ? t->water : 0;
    scan->helix.row_spacing = t->row_spacing;
    scan->helix.center = t->central_column - 1; /* the tags count from 1 */
    scan->helix.center_row = t->central_row - 1;
    scan->helix.curved = strcasecmp(t->shape, "FLAT") != 0;
}

tq_status tq_ctpd_details(tq_call *call, tq_scan *scan) {
    const tq_reader *reader = scan->projections.reader;
    if (reader->format != tq_dicom_format.name)
        return TQ_OK;
    tq_projection_tags first = tags_of(call, tq_folder_file(reader, 0).text);
    if (call->status || (isnan(first.angle) && isnan(first.rows)))
        return call->status;
    scan->angles = reader->shape[0];
    scan->angle = tq_alloc(call, scan->angles, sizeof *scan->angle);
    scan->helix.position = tq_alloc(call, scan->angles, sizeof *scan->helix.position);
    if (is_other_than(first.focal_spot, "FFSNONE"))
        scan->helix.spot = tq_alloc(call, scan->angles, sizeof *scan->helix.spot);
    scan->angle_name = reader->name;
    scan->angle_unit = (tq_label){"degrees"};
    tq_stage(call, "tags", (double)scan->angles);
    for (int64_t v = 0; v < scan->angles && !tq_advance(call, 1); v++) {
        tq_path path = tq_folder_file(reader, v);
        tq_projection_tags tags = tags_of(call, path.text);
        check_tags(call, path.text, &tags, &first);
        scan->angle[v] = 180 + tags.angle * 180 / M_PI; /* theirs is 0 with the source on top */
        scan->helix.position[v] = tags.position;
        if (scan->helix.spot)
            scan->helix.spot[v] = spot_of(call, path.text, &tags);
    }
    if (!call->status)
        take_detector(call, scan, &first);
    return call->status;
}
