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
static const char *const propagations[] = {"sample/propagation_distance", NULL};
static const char *const objectives[] = {
    "/measurement/instrument/detection_system/objective/magnification",
    "/measurement/instrument/objective/magnification",
    "/measurement/instrument/objective/camera_objective", NULL};

/* The first that a file has counts. A camera's own pixel lies behind a microscope's objective. */
static const struct {
    const char *width, *height;
    enum { AT_OBJECT, ON_DETECTOR, ON_CAMERA } place;
} pixels[] = {{"sample/x_pixel_size", "sample/y_pixel_size", AT_OBJECT},
              {"instrument/detector/x_pixel_size", "instrument/detector/y_pixel_size", ON_DETECTOR},
              {"/measurement/instrument/detection_system/objective/resolution", NULL, ON_DETECTOR},
              {"/measurement/instrument/objective/resolution", NULL, ON_DETECTOR},
              {"/measurement/instrument/detector/actual_pixel_size_x",
               "/measurement/instrument/detector/actual_pixel_size_y", ON_DETECTOR},
              {"/measurement/instrument/detector/x_actual_pixel_size",
               "/measurement/instrument/detector/y_actual_pixel_size", ON_DETECTOR},
              {"/measurement/instrument/detector/pixel_size_x",
               "/measurement/instrument/detector/pixel_size_y", ON_CAMERA},
              {"/measurement/instrument/detector/x_pixel_size",
               "/measurement/instrument/detector/y_pixel_size", ON_CAMERA},
              {"/measurement/instrument/detector/pixel_size", NULL, ON_CAMERA}};

typedef struct unit {
    const char *name;
    double size;
} unit;

static const unit in_kev[] = {{"keV", 1}, {"eV", 1e-3}, {"J", 6.241509074e15}, {0}};
static const unit in_mm[] = {{"m", 1e3},
                             {"meter", 1e3},
                             {"metre", 1e3},
                             {"cm", 10},
                             {"mm", 1},
                             {"millimeter", 1},
                             {"millimetre", 1},
                             {"um", 1e-3},
                             {"\xc2\xb5m", 1e-3},
                             {"\xce\xbcm", 1e-3},
                             {"\xb5m", 1e-3},
                             {"micron", 1e-3},
                             {"microns", 1e-3},
                             {"micrometer", 1e-3},
                             {"micrometre", 1e-3},
                             {"nm", 1e-6},
                             {"nanometer", 1e-6},
                             {0}};

static double magnitude_at(hid_t file, const char *path) {
    double value = 0;
    tq_h5_numbers(file, path, NULL, 1, &value);
    return isfinite(value) ? fabs(value) : 0;
}

/* 0 unless it is there, with one of these units. */
static double measure_at(hid_t file, const char *data, const char *place, const unit *units) {
    char path[1200];
    int entry = *place == '/' ? 0 : 1 + (int)strcspn(data + 1, "/");
    snprintf(path, sizeof path, "%.*s/%s", entry, data, place + (*place == '/'));
    tq_label name = tq_h5_attribute(file, path, "units");
    for (const unit *u = units; u->name; u++)
        if (strcasecmp(name.text, u->name) == 0)
            return magnitude_at(file, path) * u->size;
    return 0;
}

static double find(hid_t file, const char *data, const char *const *places, const unit *units) {
    double value = 0;
    for (; *places && value == 0; places++)
        value = measure_at(file, data, *places, units);
    return value;
}

static double magnification_of_objective(hid_t file) {
    double value = 0;
    for (const char *const *place = objectives; *place && value == 0; place++)
        value = magnitude_at(file, *place);
    return value > 0 ? value : 1;
}

void tq_h5_read_optics(hid_t file, const char *data, tq_scan *scan) {
    tq_optics *o = &scan->optics;
    o->energy = find(file, data, energies, in_kev);
    o->distance = find(file, data, distances, in_mm);
    o->propagation = find(file, data, propagations, in_mm);
    for (int k = 0; k < TQ_COUNT(pixels) && o->pixel == 0; k++) {
        double lens = pixels[k].place == ON_CAMERA ? magnification_of_objective(file) : 1;
        o->pixel = measure_at(file, data, pixels[k].width, in_mm) / lens;
        o->pixel_height =
            pixels[k].height ? measure_at(file, data, pixels[k].height, in_mm) / lens : 0;
        o->pixel_is_at_object = pixels[k].place == AT_OBJECT;
    }
}
