#include "formats/scans/folder_scan.h"

#include "formats/input.h"
#include "formats/pictures/dicom.h"
#include "formats/pictures/folder.h"

#include <dirent.h>
#include <math.h>
#include <string.h>

/* The largest sub-folder of each role, and what else the folder has to offer. */
typedef struct layout {
    tq_path folder[3];
    int64_t pictures[3];
    tq_path rival[3]; /* the second largest */
    int64_t rival_pictures[3];
    tq_path angles;
} layout;

static bool is_list_of_angles(const char *name) {
    return tq_format_by_extension(name) == &tq_table_format &&
           (strcasestr(name, "angle") || strcasestr(name, "theta"));
}

static bool holds_results(const char *name) {
    return strncasecmp(name, "rec", 3) == 0 || strncasecmp(name, "slice", 5) == 0;
}

static bool beats(int64_t count, const tq_path *path, int64_t other_count, const tq_path *other) {
    return count > other_count ||
           (count > 0 && count == other_count && tq_compare_names(path->text, other->text) < 0);
}

static void consider_subfolder(layout *l, const tq_path *path, tq_picture_role role) {
    tq_picture_counts counts = tq_count_pictures(path->text);
    int64_t count = counts.of_role[0] + counts.of_role[1] + counts.of_role[2];
    bool wins = beats(count, path, l->pictures[role], &l->folder[role]);
    int64_t loser = wins ? l->pictures[role] : count;
    if (loser > l->rival_pictures[role]) {
        l->rival[role] = wins ? l->folder[role] : *path;
        l->rival_pictures[role] = loser;
    }
    if (wins) {
        l->folder[role] = *path;
        l->pictures[role] = count;
    }
}

static void explore(tq_call *call, const char *folder, layout *l) {
    DIR *listing = opendir(folder);
    for (const struct dirent *entry; listing && (entry = readdir(listing)) != NULL;) {
        const char *name = entry->d_name;
        if (*name == '.')
            continue;
        tq_path path =
            tq_path_of(call, "%s%s%s", folder, tq_ends_with(folder, "/") ? "" : "/", name);
        if (is_list_of_angles(name) && (!*l->angles.text || strcmp(path.text, l->angles.text) < 0))
            l->angles = path;
        if (entry->d_type != DT_REG && !holds_results(name))
            consider_subfolder(l, &path, tq_role_by_name(name));
    }
    if (listing)
        closedir(listing);
}

/* A folder's own series comes before any sub-folder's. */
static const char *place_of_projections(tq_call *call, const char *folder, const layout *l) {
    enum { FEW = 8 };
    int64_t own = tq_count_pictures(folder).of_role[TQ_PICTURES];
    const char *largest = l->folder[TQ_PICTURES].text;
    if (own >= FEW || l->pictures[TQ_PICTURES] < FEW)
        return folder;
    if (4 * l->rival_pictures[TQ_PICTURES] >= l->pictures[TQ_PICTURES])
        tq_warn(call, "several_scans",
                "%s holds several scans, and %s was taken; to take another, name its folder, such "
                "as %s",
                folder, largest, l->rival[TQ_PICTURES].text);
    else
        tq_note(call, "taking the projections in %s", largest);
    return largest;
}

/* Two folders of about as many flats, or darks, are those from before the scan and after it. */
static tq_status open_field_folders(tq_call *call, const layout *l, tq_picture_role role,
                                    tq_reader **reader) {
    tq_reader *second = NULL;
    TQ_TRY(tq_reader_open_file(call, l->folder[role].text, reader));
    if (4 * l->rival_pictures[role] < l->pictures[role])
        return TQ_OK;
    if (tq_reader_open_file(call, l->rival[role].text, &second) == TQ_OK &&
        tq_folder_join(*reader, second))
        tq_note(call, "taking the %s in both %s and %s", role == TQ_FLAT_FIELDS ? "flats" : "darks",
                l->folder[role].text, l->rival[role].text);
    tq_reader_close(second);
    return call->status;
}

/* Beside the projections, else in the folder above them, else in a sub-folder of their own. */
static tq_status find_fields(tq_call *call, const char *folder, const layout *l,
                             tq_picture_role role, tq_scan *scan) {
    const char *projections = scan->projections.reader->name.text;
    tq_reader *reader = NULL;
    tq_folder_fields(call, projections, role, false, &reader);
    if (!reader && strcmp(projections, folder) != 0)
        tq_folder_fields(call, folder, role, true, &reader);
    if (!reader && l->pictures[role])
        open_field_folders(call, l, role, &reader);
    tq_scan_take_fields(scan, role == TQ_FLAT_FIELDS ? &scan->flats : &scan->darks, reader);
    return call->status;
}

static double angle_of_picture(const tq_reader *reader, int64_t k) {
    tq_path file = tq_folder_file(reader, k);
    return tq_angle_in_name(strrchr(file.text, '/') + 1);
}

static tq_status take_angles_from_names(tq_call *call, bool as_is, tq_scan *scan) {
    const tq_reader *reader = scan->projections.reader;
    int64_t count = scan->projections.count;
    if (count < 2 || !(fabs(angle_of_picture(reader, 1) - angle_of_picture(reader, 0)) > 0))
        return TQ_OK;
    for (int64_t k = 0; k < count; k++)
        if (isnan(angle_of_picture(reader, k)))
            return TQ_OK;
    if (as_is) {
        tq_warn(call, "angles", "%s has angles in its files' names; remove --as-is to use them",
                reader->name.text);
        return TQ_OK;
    }
    scan->angle = tq_alloc(call, count, sizeof *scan->angle);
    TQ_TRY(call->status);
    bool hyphens = true; /* as in "angle-0", "angle-1"... */
    for (int64_t k = 0; k < count; k++) {
        scan->angle[k] = angle_of_picture(reader, k);
        hyphens = hyphens && signbit(scan->angle[k]);
    }
    for (int64_t k = 0; hyphens && k < count; k++)
        scan->angle[k] = -scan->angle[k];
    scan->angles = count;
    scan->angle_name = tq_path_of(call, "the names in %s", reader->name.text);
    scan->angle_unit = (tq_label){"degrees"};
    tq_corrected(call, "angles",
                 "%s: took the angles from the files' names, %g to %g degrees (--angles or --arc "
                 "overrides them)",
                 reader->name.text, scan->angle[0], scan->angle[count - 1]);
    return TQ_OK;
}

static tq_status find_angles(tq_call *call, const layout *l, bool as_is, tq_scan *scan) {
    if (!*l->angles.text || as_is)
        return take_angles_from_names(call, as_is, scan);
    tq_note(call, "taking the angles in %s", l->angles.text);
    return tq_scan_read_angles(call, scan, l->angles.text);
}

tq_status tq_folder_scan_open(tq_call *call, const char *folder, const tq_scan_options *o,
                              tq_scan *scan) {
    layout l = {0};
    tq_reader *reader = NULL;
    explore(call, folder, &l);
    tq_folder_series(call, place_of_projections(call, folder, &l), "", o->as_is, &reader);
    tq_scan_take_array(scan, reader, reader && reader->format != tq_dicom_format.name);
    if (call->status || scan->plain)
        return call->status;
    TQ_TRY(tq_scan_state_axes(call, scan, o->axes));
    if (!o->flats)
        TQ_TRY(find_fields(call, folder, &l, TQ_FLAT_FIELDS, scan));
    if (!o->darks)
        TQ_TRY(find_fields(call, folder, &l, TQ_DARK_FIELDS, scan));
    return o->angles || o->arc != 0 ? TQ_OK : find_angles(call, &l, o->as_is, scan);
}
