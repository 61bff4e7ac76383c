#include "formats/hdf5/hdf5_errors.h"

#include "base/files.h"

#include <stdio.h>
#include <string.h>

static herr_t keep_innermost(unsigned depth, const H5E_error2_t *error, void *self) {
    tq_label *words = self;
    if (depth == 0 && error->desc)
        snprintf(words->text, sizeof words->text, "%s", error->desc);
    return 0;
}

tq_h5_cause tq_h5_last_error(void) {
    tq_label words = {"no cause"};
    tq_h5_cause cause;
    unsigned major = 0, minor = 0, patch = 0;
    H5Ewalk2(H5E_DEFAULT, H5E_WALK_UPWARD, keep_innermost, &words);
    H5get_libversion(&major, &minor, &patch);
    if (strstr(words.text, "version"))
        snprintf(cause.text, sizeof cause.text,
                 "it is in a newer format than this HDF5, %u.%u.%u, reads (%s); save it again "
                 "without libver='latest', or build tomoqr with a newer HDF5",
                 major, minor, patch, words.text);
    else if (strstr(words.text, "open for write"))
        snprintf(
            cause.text, sizeof cause.text,
            "it is still being written, or its writer died (%s); wait, or run `h5clear -s` on it",
            words.text);
    else
        snprintf(cause.text, sizeof cause.text,
                 "it is damaged, truncated or not an HDF5 file (%s); copy it again", words.text);
    return cause;
}

static tq_h5_cause explain_link(hid_t place, const char *path, H5L_type_t type, tq_h5_cause cause) {
    char value[TQ_PATH] = "";
    const char *file = "", *object = value;
    unsigned flags;
    H5Lget_val(place, path, value, sizeof value - 1, H5P_DEFAULT);
    if (type == H5L_TYPE_EXTERNAL)
        H5Lunpack_elink_val(value, sizeof value, &flags, &file, &object);
    if (type == H5L_TYPE_SOFT && *value == '/' && H5Lexists(place, value, H5P_DEFAULT) > 0) {
        H5L_info_t next;
        if (H5Lget_info(place, value, &next, H5P_DEFAULT) >= 0 && next.type == H5L_TYPE_EXTERNAL)
            return explain_link(place, value, next.type, cause);
    }
    if (!strstr(cause.text, "newer format"))
        snprintf(cause.text, sizeof cause.text, "it links to %.200s%s%.200s, which is missing; %s",
                 file, *file ? ":" : "", object,
                 *file ? "put that file beside this one" : "mend the link");
    return cause;
}

tq_h5_cause tq_h5_why_unreadable(hid_t place, const char *path) {
    H5L_info_t link;
    if (H5Lget_info(place, path, &link, H5P_DEFAULT) < 0)
        return (tq_h5_cause){""};
    hid_t object = H5Oopen(place, path, H5P_DEFAULT);
    if (object >= 0) {
        H5Oclose(object);
        return (tq_h5_cause){""};
    }
    tq_h5_cause cause = tq_h5_last_error();
    return link.type == H5L_TYPE_HARD ? cause : explain_link(place, path, link.type, cause);
}
