#include "jobs/scan/optics.h"

#include <math.h>

#define WAVELENGTH_AT_ONE_KEV 1.23984198e-6 /* mm */

enum { LONGEST = 400 }; /* pixels */

static double first_known(double a, double b, double c) {
    return a > 0 ? a : b > 0 ? b : c > 0 ? c : 0;
}

/* A spacing of 1 without a unit is what a geometry has that is in pixels. A factor's is binned. */
static double pitch_of(const tq_geometry *g, const tq_scan *scan, const tq_scan_options *o) {
    bool binned = g->detectors && g->detectors != tq_frames_extent(&scan->projections, TQ_DETECTOR);
    double spacing = g->spacing / (double)(binned ? tq_max(1, o->bin) : 1);
    return spacing == 1 && !o->unit ? 0 : spacing;
}

tq_status tq_find_paganin_length(tq_call *call, const tq_scan *scan, const tq_geometry *described,
                                 const tq_scan_options *o, double *length) {
    const char *name = scan->projections.reader->name.text;
    tq_geometry own = tq_geometry_of_scan(
        &(tq_scan_facts){name, .spacing = scan->spacing, .source_to_axis = scan->source_to_axis,
                         .source_to_detector = scan->source_to_detector});
    const tq_geometry *g = described ? described : &own;
    if (o->paganin == 0)
        return TQ_OK;
    double mm = tq_millimetres(o->unit), energy = first_known(o->energy, scan->optics.energy, 0);
    double distance = first_known(mm * o->distance, scan->optics.distance,
                                  mm * (g->source_to_detector - g->source_to_axis));
    double pixel = first_known(mm * o->pixel_pitch, scan->optics.pixel, mm * pitch_of(g, scan, o));
    const char *lacking = energy == 0     ? "--energy"
                          : distance == 0 ? "--distance"
                          : pixel == 0    ? "--pixel-pitch"
                                          : NULL;
    if (lacking)
        return tq_fail(call, TQ_ERR_USAGE,
                       "--paganin needs %s, which %s does not hold with a unit; give it", lacking,
                       name);
    /* A cone acts like a parallel beam whose distance and pixel are both smaller by its
     * magnification. */
    double magnification = g->source_to_axis > 0 ? g->source_to_detector / g->source_to_axis : 1;
    double area =
        WAVELENGTH_AT_ONE_KEV / energy * distance * magnification * o->paganin / (4 * M_PI);
    *length = sqrt(area) / pixel;
    if (!(*length <= LONGEST))
        return tq_fail(call, TQ_ERR_USAGE,
                       "--paganin would blur over %.3g pixels, and the limit is %d; check the "
                       "distance (%g mm), the pixel (%g mm) and --unit",
                       *length, LONGEST, distance, pixel);
    tq_note(call, "phase retrieval at %g keV, %g mm from pixels of %g um, blurs over %.3g pixels",
            energy, distance, 1e3 * pixel, *length);
    return TQ_OK;
}
