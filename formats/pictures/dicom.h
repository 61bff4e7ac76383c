/* The little of GDCM that tomoqr uses, callable from C. It is a plug-in, because loading GDCM's
 * dictionaries would slow every start. Neither function throws or prints. */
#ifndef TQ_FORMATS_PICTURES_DICOM_H
#define TQ_FORMATS_PICTURES_DICOM_H

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum { TQ_UID = 68 };

/* The private tags of a DICOM-CT-PD projection. An absent number is NaN, and an absent word empty.
 */
typedef struct tq_projection_tags {
    double rows, columns, spacing, row_spacing, central_column, central_row;
    double angle, position, source_to_axis, source_to_detector;
    double spot_angle, spot_position, spot_radius; /* by which a flying focal spot has moved */
    double water;                                  /* per mm */
    char shape[20], focal_spot[20], scan[20], beam[20], logarithm[20];
} tq_projection_tags;

typedef struct tq_dicom_header {
    int64_t frames, rows, cols; /* 0 rows if the file holds no image */
    int samples;                /* in a pixel */
    double pixel_size;          /* mm; 0 if unknown */
    double position;            /* along the slices' normal, or else the instance number */
    char series[TQ_UID];
    tq_projection_tags projection;
} tq_dicom_header;

typedef struct tq_dicom_series {
    int64_t rows, cols;
    double pixel_size, origin[3] /* x, y and z */, slice_spacing, slope;
    char uid[3][TQ_UID]; /* of the study, the series and the frame; made by the first slice */
} tq_dicom_series;

typedef struct tq_gdcm {
    /* With `values`, also decodes `count` values and rescales them, to Hounsfield units for CT. */
    bool (*read)(const char *path, tq_dicom_header *header, float *values, int64_t count);
    bool (*write)(const char *path, tq_dicom_series *series, int64_t slice, const int16_t *pixels);
} tq_gdcm;

extern __attribute__((visibility("default"))) const tq_gdcm tq_dicom_plugin;

struct tq_call;
const tq_gdcm *tq_load_gdcm(struct tq_call *call);

#ifdef __cplusplus
}
#endif
#endif
