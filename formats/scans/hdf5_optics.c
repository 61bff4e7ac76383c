#include "formats/scans/hdf5_optics.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

/* Those of NeXus lie in the scan's entry, and those of Data Exchange start with a slash. */
static const char *const energies[] = {"instrument/beam/incident_energy",
                                       "beam/incident_energy",
                                       "sample/beam/incident_energy",
                                       "instrument/monochromator/energy",
                                       "/measurement/instrument/monochromator/energy",
                                       NULL};
static const char *const distances[] = {
    "instrument/detector/distance",
    "/measurement/instrument/sample/detector_distance",
    "/measurement/instrument/camera_motor_stack/setup/camera_distance",
    "/measurement/instrument/detector_motor_stack/setup/z",
    "/measurement/instrument/detector/distance",
    NULL};
static const char *const pixels[] = {
    "sample/x_pixel_size",
    "instrument/detector/x_pixel_size",
    "/measurement/instrument/detection_system/objective/resolution",
    "/measurement/instrument/objective/resolution",
    "/measurement/instrument/detector/actual_pixel_size_x",
    "/measurement/instrument/detector/x_actual_pixel_size",
    NULL};

typedef struct unit {
    const char *name;
    double size;
} unit;

static const unit in_kev[] = {{"keV", 1}, {"eV", 1e-3}, {"J", 6.241509074e15}, {0}};
static const unit in_mm[] = {{"m", 1e3},          {"meter", 1e3},
                             {"metre", 1e3},      {"cm", 10},
                             {"mm", 1},           {"millimeter", 1},
                             {"um", 1e-3},        {"\xc2\xb5m", 1e-3},
                             {"\xce\xbcm", 1e-3}, {"micron", 1e-3},
                             {"microns", 1e-3},   {"micrometer", 1e-3},
                             {"nm", 1e-6},        {0}};

/* The first of a dataset's values, or 0. Some scans log one for each frame. */
static double first_value(hid_t file, const char *path) {
    const hsize_t origin[H5S_MAX_RANK] = {0};
    double value = 0;
    hid_t dataset = H5Dopen2(file, path, H5P_DEFAULT), space = H5Dget_space(dataset),
          one = H5Screate(H5S_SCALAR);
    if (H5Sget_simple_extent_ndims(space) > 0)
        H5Sselect_elements(space, H5S_SELECT_SET, 1, origin);
    bool read = H5Dread(dataset, H5T_NATIVE_DOUBLE, one, space, H5P_DEFAULT, &value) >= 0;
    tq_h5_close(one);
    tq_h5_close(space);
    tq_h5_close(dataset);
    return read && isfinite(value) ? fabs(value) : 0;
}

static double find(hid_t file, const char *data, const char *const *places, const unit *units) {
    int entry = 1 + (int)strcspn(data + 1, "/");
    for (; *places; places++) {
        char path[1200];
        snprintf(path, sizeof path, "%.*s/%s", **places == '/' ? 0 : entry, data,
                 *places + (**places == '/'));
        double value = first_value(file, path);
        tq_label name = tq_h5_attribute(file, path, "units");
        for (const unit *u = units; value > 0 && u->name; u++)
            if (strcasecmp(name.text, u->name) == 0)
                return value * u->size;
    }
    return 0;
}

void tq_h5_read_optics(hid_t file, const char *data, tq_scan *scan) {
    scan->optics.energy = find(file, data, energies, in_kev);
    scan->optics.distance = find(file, data, distances, in_mm);
    scan->optics.pixel = find(file, data, pixels, in_mm);
}
