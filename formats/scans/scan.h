/* A measured or simulated scan as its files hold it: projections, flats, darks and angles. */
#ifndef TQ_FORMATS_SCANS_SCAN_H
#define TQ_FORMATS_SCANS_SCAN_H

#include "formats/scans/frames.h"
#include "formats/vendors/vendor_scan.h"

/* How far a flying focal spot has moved: along the detector, away from the axis, and along that. */
typedef struct tq_spot {
    double along, outwards, up;
} tq_spot;

/* What the files say of the beam and the detector, in keV and mm. What they leave out is 0. */
typedef struct tq_optics {
    double energy;
    double distance;    /* from the object to the detector */
    double propagation; /* the distance of the parallel beam that would give the same fringes */
    double pixel, pixel_height;
    bool pixel_is_at_object; /* and not on the detector, which a fan or cone magnifies */
} tq_optics;

typedef struct tq_scan {
    const char *layout; /* for people: "Data Exchange", "sinograms"... */
    tq_frames projections, flats, darks;
    bool plain;       /* line integrals unless the user says otherwise */
    bool axes_known;  /* the file or the user has said which axis is which */
    bool ends_at_180; /* without angles, the format runs from 0 to 180 degrees inclusive */

    double *angle;       /* NULL if unknown */
    bool angles_assumed; /* nothing lists or states them */
    int64_t angles;
    tq_path angle_name;
    tq_label angle_unit; /* as the file spells it; empty if it does not */

    double spacing, source_to_axis, source_to_detector, water; /* 0 if unknown */

    tq_vendor_scan *vendor; /* NULL unless a laboratory scanner's file describes a cone */
    double white;           /* the counts of the open beam, if there are no flats; 0 if unknown */

    tq_optics optics;
    tq_flips flips; /* of the detector, which all frames share */

    struct {
        double *position; /* of the source at each view; NULL unless the files describe a helix */
        tq_spot *spot;    /* for each view; NULL if it stays */
        double row_spacing, center, center_row;
        bool curved;
    } helix;
} tq_scan;

static inline bool tq_has_open_beam(const tq_scan *scan) {
    return scan->flats.reader || scan->white > 0;
}

void tq_scan_close(tq_call *call, tq_scan *scan);

/* For the formats' own use. */

/* Replaces the scan's angles by those of a text file or an array. */
tq_status tq_scan_read_angles(tq_call *call, tq_scan *scan, const char *name);
tq_status tq_scan_take_angles(tq_call *call, tq_scan *scan, const tq_data *data);

/* Sets the projections. Cameras write a picture for each; other arrays hold sinograms. */
void tq_scan_take_array(tq_scan *scan, tq_reader *reader, bool from_a_camera);

/* Gives the projections the order of --axes, which may be NULL. */
tq_status tq_scan_state_axes(tq_call *call, tq_scan *scan, const char *axes);

/* Sets the flats or the darks. They have the projections' axes, and one frame may lack the first.
 */
void tq_scan_take_fields(tq_scan *scan, tq_frames *fields, tq_reader *reader);

/* Reads an order such as "y:theta:x" or "slice,view,detector" for an array of 2 or 3 axes. */
bool tq_parse_axes(const char *text, int axes, int axis[3]);

#endif
