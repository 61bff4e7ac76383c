#include "jobs/scan/optics.h"

#include <math.h>

#define WAVELENGTH_AT_ONE_KEV 1.23984198e-6 /* mm */

#define SAME_LENGTH 0.01 /* relative; files round their pixels to three or four digits */
enum { LONGEST = 400 };  /* pixels */

static double first_known(double a, double b, double c) {
    return a > 0 ? a : b > 0 ? b : c > 0 ? c : 0;
}

static double magnification_of(const tq_geometry *g) {
    return g->source_to_axis > 0 ? g->source_to_detector / g->source_to_axis : 1;
}

/* The pixel at the object, in mm, that an option gives; and the one that the file gives. With
 * --paganin, the option gives that on the detector. */
static double stated_pixel(const tq_geometry *g, const tq_scan_options *o) {
    return tq_millimetres(o->unit) * o->pixel_pitch / (o->paganin > 0 ? magnification_of(g) : 1);
}

static double recorded_pixel(const tq_geometry *g, const tq_optics *optics) {
    return optics->pixel / (optics->pixel_is_at_object ? 1 : magnification_of(g));
}

/* ---- The scale of the images --------------------------------------------------------------- */

/* The mm in one of the geometry's units of length, as far as the scan's file shows it. A geometry
 * that has lengths of its own is the user's word, and the file can then only name their unit. */
static double recorded_unit(const tq_geometry *g, const tq_optics *optics, double ray,
                            bool in_pixels) {
    double millimetres = recorded_pixel(g, optics) / ray;
    for (tq_unit unit = TQ_UNIT_UM; unit <= TQ_UNIT_M && !in_pixels; unit++)
        if (fabs(millimetres / tq_millimetres(unit) - 1) < SAME_LENGTH)
            return tq_millimetres(unit);
    return in_pixels ? millimetres : 0;
}

tq_scale tq_scale_of(const tq_scan *scan, const tq_geometry *g, const tq_scan_options *o) {
    const tq_optics *optics = &scan->optics;
    double bin = (double)tq_max(1, o->bin), ray = tq_ray_width(g) / bin;
    bool in_pixels = g->spacing == bin || g->spacing == 1;
    bool has_height = optics->pixel > 0 && optics->pixel_height > 0;
    double millimetres =
        first_known(stated_pixel(g, o) / ray, recorded_unit(g, optics, ray, in_pixels),
                    o->unit ? tq_millimetres(o->unit) : 0);
    tq_unit unit = o->unit || millimetres == 0 ? o->unit : TQ_UNIT_MM;
    return (tq_scale){unit, unit ? millimetres / tq_millimetres(unit) : 1,
                      .in_pixels = !unit && in_pixels,
                      .row_height = ray * (has_height ? optics->pixel_height / optics->pixel : 1)};
}

/* ---- Phase retrieval ----------------------------------------------------------------------- */

/* A spacing of 1 without a unit is what a geometry has that is in pixels. A factor's is binned. */
static double pitch_of(const tq_geometry *g, const tq_scan *scan, const tq_scan_options *o) {
    bool binned = g->detectors && g->detectors != tq_frames_extent(&scan->projections, TQ_DETECTOR);
    double spacing = g->spacing / (double)(binned ? tq_max(1, o->bin) : 1);
    return spacing == 1 && !o->unit ? 0 : spacing;
}

/* A cone acts like a parallel beam whose distance and pixel are both smaller by its magnification.
 */
tq_status tq_find_paganin_length(tq_call *call, const tq_scan *scan, const tq_geometry *described,
                                 const tq_scan_options *o, double *length) {
    const char *name = scan->projections.reader->name.text;
    const tq_optics *optics = &scan->optics;
    tq_geometry own = tq_geometry_of_scan(
        &(tq_scan_facts){name, .spacing = scan->spacing, .source_to_axis = scan->source_to_axis,
                         .source_to_detector = scan->source_to_detector});
    const tq_geometry *g = described ? described : &own;
    if (o->paganin == 0)
        return TQ_OK;
    double mm = tq_millimetres(o->unit), magnification = magnification_of(g);
    double energy = first_known(o->energy, optics->energy, 0);
    double recorded = first_known(optics->propagation * magnification, optics->distance, 0);
    double distance =
        first_known(mm * o->distance, recorded, mm * (g->source_to_detector - g->source_to_axis));
    double pixel =
        first_known(stated_pixel(g, o) * magnification, recorded_pixel(g, optics) * magnification,
                    mm * pitch_of(g, scan, o));

    const char *lacking = energy == 0     ? "--energy"
                          : distance == 0 ? "--distance"
                          : pixel == 0    ? "--pixel-pitch"
                                          : NULL;
    if (lacking)
        return tq_fail(call, TQ_ERR_USAGE,
                       "--paganin needs %s, which %s does not hold with a unit; give it", lacking,
                       name);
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
