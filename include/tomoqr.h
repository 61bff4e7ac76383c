/* tomoqr: CT reconstruction and least squares by out-of-core factorisation.
 *
 * Every job runs in a context, which holds the limits and callbacks, and afterwards the message or
 * the report of the last call. A context serves one thread at a time; contexts are independent.
 *
 * Option structs start with their own size, so that they can grow, and zero selects the default of
 * every other field. NULL in place of a struct selects all defaults:
 *
 *     tq_factor_options options = {.size = sizeof options, .precision = TQ_FLOAT32};
 */
#ifndef TOMOQR_H
#define TOMOQR_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define TQ_API __attribute__((visibility("default")))
#define TQ_VERSION "0.1.0"

typedef enum tq_status {
    TQ_OK,
    TQ_ERR_USAGE,     /* an argument or option makes no sense */
    TQ_ERR_INPUT,     /* a file or array is malformed, or has the wrong shape */
    TQ_ERR_RANK,      /* the problem has no unique solution at this precision */
    TQ_ERR_MEMORY,    /* the budget or the machine has too little memory */
    TQ_ERR_DISK,      /* too little disk space */
    TQ_ERR_IO,        /* the operating system refused a file operation */
    TQ_ERR_CORRUPT,   /* a factor is damaged */
    TQ_ERR_CANCELLED, /* the progress callback asked to stop */
    TQ_ERR_INTERNAL,  /* a bug in tomoqr */
    TQ_ERR_DEVICE     /* the GPU is missing, or has failed */
} tq_status;

/* The whole numbers are only for arrays that a job reads. */
typedef enum tq_type {
    TQ_TYPE_DEFAULT,
    TQ_FLOAT32,
    TQ_FLOAT64,
    TQ_UINT8,
    TQ_INT8,
    TQ_UINT16,
    TQ_INT16,
    TQ_UINT32,
    TQ_INT32
} tq_type;

/* Whether the number beside it is used, or one that tq_recon() finds from the data. A number
 * other than 0 counts as TQ_GIVEN if the choice is left out. */
typedef enum tq_choice { TQ_DEFAULT, TQ_GIVEN, TQ_FROM_DATA } tq_choice;

TQ_API const char *tq_version(void);

/* ---- Context ------------------------------------------------------------------------------- */

typedef struct tq_context tq_context;

typedef enum tq_io_mode { TQ_IO_AUTO, TQ_IO_THREADS, TQ_IO_BUFFERED } tq_io_mode;
typedef enum tq_eviction { TQ_EVICT_FARTHEST, TQ_EVICT_LRU } tq_eviction;
typedef enum tq_device { TQ_DEVICE_AUTO, TQ_DEVICE_CPU, TQ_DEVICE_CUDA } tq_device;

/* Callbacks run on the thread that made the call. A nonzero result cancels the call. The fraction
 * is of the whole job while a scan is reconstructed, and else of the stage. */
typedef int tq_progress_fn(void *user, const char *stage, double fraction);
typedef void tq_note_fn(void *user, const char *text);

typedef struct tq_context_options {
    size_t size;
    int64_t memory; /* resident bytes, the caller's own arrays aside */
    int threads;
    int overwrite; /* replace outputs that exist */
    int mpi;       /* join MPI_COMM_WORLD, whose ranks then factor, solve and recon together */
    tq_device device;
    tq_choice device_choice; /* TQ_GIVEN selects `device_index`; by default ranks take turns */
    int device_index;
    int64_t device_memory; /* bytes; default: nine tenths of what is free */
    tq_io_mode io;
    tq_eviction eviction;
    const char *scratch; /* directory for temporary files; default: beside the output */
    const char *trace;   /* file for a Chrome/Perfetto timeline of each call */
    tq_progress_fn *progress;
    tq_note_fn *note;
    void *user;
    tq_note_fn *warning; /* if set, the findings that are warnings go here, and not to `note` */
} tq_context_options;

/* Sets *context even on failure, for tq_message(), unless memory ran out. */
TQ_API tq_status tq_context_create(const tq_context_options *options, tq_context **context);
TQ_API void tq_context_free(tq_context *context);

/* This process's rank, or 0 without MPI. Only rank 0 gets the whole report. */
TQ_API int tq_rank(const tq_context *context);

/* Why the last call failed, or what it did as one JSON object. Valid until the next call. */
TQ_API const char *tq_message(const tq_context *context);
TQ_API const char *tq_report(const tq_context *context);

/* What the last call's examination of a scan has found. The texts last until the next call. */
typedef struct tq_finding {
    const char *kind; /* one word, as docs/findings.md lists them */
    const char *text;
    int corrected; /* else it is a warning */
} tq_finding;

/* Number `index`, from 0; NULL past the last. */
TQ_API const tq_finding *tq_finding_at(const tq_context *context, int index);

/* The centre of rotation that it used, as the option has it; and how sure it is of that, from 0 to
 * 1. Each is NaN if there was none, and the second also if the centre was given. */
TQ_API double tq_center_used(const tq_context *context);
TQ_API double tq_center_confidence(const tq_context *context);

/* ---- Arrays -------------------------------------------------------------------------------- */

/* Names an input or an output. A file is opened or made by the job that uses it. */
typedef struct tq_data tq_data;

/* The format follows the extension; "file.h5:/path" names a dataset. */
TQ_API tq_status tq_data_file(tq_context *context, const char *name, tq_data **data);

/* Borrows the caller's array of 1 to 3 axes. Strides count elements; NULL means C order. */
TQ_API tq_status tq_data_memory(tq_context *context, void *values, tq_type type, int axes,
                                const int64_t *shape, const int64_t *strides, tq_data **data);

/* Compressed rows or columns, as SciPy keeps them. Repeated entries add up. */
typedef struct tq_sparse_arrays {
    size_t size;
    int64_t rows, columns, entries;
    int by_columns;
    int wide_indices; /* `starts` and `indices` hold int64_t, not int32_t */
    tq_type type;
    const void *starts, *indices, *values;
} tq_sparse_arrays;

TQ_API tq_status tq_data_sparse(tq_context *context, const tq_sparse_arrays *arrays,
                                tq_data **data);

/* An output whose shape the job finds. The function returns an array in C order, which stays the
 * caller's, or NULL. */
typedef void *tq_allocate_fn(void *user, tq_type type, int axes, const int64_t *shape);
TQ_API tq_status tq_data_result(tq_context *context, tq_allocate_fn *allocate, void *user,
                                tq_data **data);

TQ_API void tq_data_free(tq_data *data);

/* ---- Geometry ------------------------------------------------------------------------------ */

typedef struct tq_geometry tq_geometry;

TQ_API tq_status tq_geometry_load(tq_context *context, const char *path, tq_geometry **geometry);
TQ_API tq_status tq_geometry_parse(tq_context *context, const char *text, tq_geometry **geometry);
TQ_API void tq_geometry_free(tq_geometry *geometry);

/* Lists the views, as `file` does. Positions are for a helical beam, and may be NULL. */
TQ_API tq_status tq_geometry_set_views(tq_context *context, tq_geometry *geometry, int64_t count,
                                       const double *degrees, const double *positions);

/* Gives each view its pose, as `poses` does: 12 numbers for each. */
TQ_API tq_status tq_geometry_set_poses(tq_context *context, tq_geometry *geometry, int64_t count,
                                       const double *poses);

/* Reports the geometry with its defaults filled in. */
TQ_API tq_status tq_geometry_info(tq_context *context, const tq_geometry *geometry);

/* Indices from `first` up to `end`, every `step`. Zeros mean the end of the axis, and 1. A
 * negative index counts from the end. */
typedef struct tq_range {
    int64_t first, end, step;
} tq_range;

typedef enum tq_unit { TQ_UNIT_ANY, TQ_UNIT_UM, TQ_UNIT_MM, TQ_UNIT_CM, TQ_UNIT_M } tq_unit;

typedef enum tq_values {
    TQ_VALUES_AUTO,
    TQ_VALUES_COUNTS,
    TQ_VALUES_TRANSMISSION, /* counts over those of the open beam */
    TQ_VALUES_INTEGRALS,
} tq_values;

/* How a scan is read and prepared, and what it changes in the geometry. */
typedef struct tq_scan_options {
    size_t size;
    int raw;        /* the data are intensities, not line integrals */
    int rings;      /* remove the stripes that become rings */
    int exact_rays; /* never resample an off-centre detector */
    tq_choice center_choice;
    double center;      /* detector index of the axis, before binning */
    int64_t bin;        /* detectors averaged into one */
    int64_t image_size; /* pixels along a side */
    tq_range slices, views;
    const char *axes; /* the array's order, such as "view,slice,detector" */
    /* Files, or datasets inside the scan's own file. */
    const char *flats, *darks, *angles, *keys;
    tq_unit unit;     /* of the lengths in options, the geometry and the output */
    double water;     /* attenuation of water per length unit, for Hounsfield units */
    tq_values values; /* what the data are; `raw` means counts */
    int as_is;        /* warn of faults, but correct none */
    int strict;       /* fail at a warning */
    tq_choice tilt_choice;
    double tilt;      /* degrees that the axis leans; positive if the centre rises with the row */
    double arc;       /* degrees that the views cover, in even steps */
    tq_range columns; /* those of the detector that hold data */
    const char *skip_views; /* such as "40:43,99" */
    double hardening;       /* a line integral p becomes p + hardening p^2 */
    /* Phase retrieval: delta over beta, and what the file does not say. The pitch also gives the
     * images their scale. Lengths are in `unit`, or else in mm. */
    double paganin, energy /* keV */, distance, pixel_pitch;
    int64_t bits;       /* 8 or 16, for a TIFF of whole numbers */
    double range[2];    /* the values that become its least and its greatest, or those of a PNG */
    int compress;       /* a Zarr, HDF5 or TIFF output, without loss */
    double smooth;      /* the width at half height of a point's image, in pixels; it sets lambda */
    double lean;        /* laminography: degrees by which the beam rises, towards rising rows */
    const char *shifts; /* a file with how far each view has moved, in columns and in rows */
    tq_range region[2]; /* the columns and the rows of the image to keep */
    /* Arrays in place of those names, laid out as in a file. */
    const tq_data *flats_array, *darks_array, *angles_array;
    int align, no_align;        /* fit each view's shift whatever the evidence; never */
    const char *save_shifts;    /* a file to write, which `shifts` can read */
    tq_choice hardening_choice; /* TQ_FROM_DATA fits the coefficient */
    int keep_rings;             /* leave the stripes in */
} tq_scan_options;

/* ---- Factor and solve ---------------------------------------------------------------------- */

typedef enum tq_method {
    TQ_METHOD_AUTO,
    TQ_METHOD_DIRECT,
    TQ_METHOD_LSQR,
    TQ_METHOD_MLEM,
    TQ_METHOD_OSEM,
    TQ_METHOD_MAPEM,
    TQ_METHOD_ART,
    TQ_METHOD_SART,
    TQ_METHOD_SIRT,
    TQ_METHOD_ASD_POCS,
    TQ_METHOD_FBP,
    TQ_METHOD_FFT_ML,
    TQ_METHOD_HARMONIC,
    TQ_METHOD_EDGES,
} tq_method;

/* A method's name, and one line on what it is for. NULL past the last method. */
TQ_API const char *tq_method_name(tq_method method);
TQ_API const char *tq_method_summary(tq_method method);

typedef struct tq_factor tq_factor;

typedef enum tq_penalty { TQ_PENALTY_DEFAULT, TQ_PENALTY_IDENTITY, TQ_PENALTY_GRADIENT } tq_penalty;
typedef enum tq_form { TQ_FORM_AUTO, TQ_FORM_QR, TQ_FORM_GRAM } tq_form;
typedef enum tq_symmetry_mode { TQ_SYMMETRY_AUTO, TQ_SYMMETRY_OFF } tq_symmetry_mode;

/* The problem is: minimise |Ax - b|^2 + (lambda sigma)^2 |Lx|^2, where sigma is the largest
 * singular value of A and L is the penalty. */
typedef struct tq_factor_options {
    size_t size;
    tq_type precision;
    tq_penalty penalty;
    tq_form form;
    tq_symmetry_mode symmetry;
    tq_choice lambda_choice;
    double lambda;
    int64_t tile;
    const tq_scan_options *scan;
    tq_method method;        /* direct (default) or harmonic; tq_recon() has its own */
    double factor_tolerance; /* of a harmonic factor's compression; a given 0 keeps it dense */
    tq_choice factor_tolerance_choice;
} tq_factor_options;

typedef struct tq_solve_options {
    size_t size;
    int64_t refine;              /* steps of refinement in double precision */
    const tq_data *matrix;       /* for refinement: the dense matrix, if not in its original file */
    const tq_geometry *geometry; /* of a helical scan whose files do not describe it */
    const tq_scan_options *scan;
} tq_solve_options;

/* These two take a geometry or a matrix; the other is NULL. */
TQ_API tq_status tq_plan(tq_context *context, const tq_geometry *geometry, const tq_data *matrix,
                         const tq_factor_options *options);
TQ_API tq_status tq_factor_create(tq_context *context, const tq_geometry *geometry,
                                  const tq_data *matrix, const char *directory,
                                  const tq_factor_options *options);

/* Between calls, an open harmonic factor holds its tiles in memory, if the budget had room. */
TQ_API tq_status tq_factor_open(tq_context *context, const char *directory, tq_factor **factor);
TQ_API void tq_factor_free(tq_factor *factor);

TQ_API tq_status tq_solve(tq_context *context, const tq_factor *factor, const tq_data *b,
                          const tq_data *x, const tq_solve_options *options);

/* The adjoint of solving line integrals with a scanner's pixel factor: from `count` images to as
 * many sinograms, all in C order. It carries a gradient back through the solve. */
TQ_API tq_status tq_solve_adjoint(tq_context *context, const tq_factor *factor, int64_t count,
                                  const double *images, double *sinograms);

/* ---- Projecting ---------------------------------------------------------------------------- */

/* A geometry's matrix, kept for many products on the CPU. It has a budget and threads of its own,
 * as large as the context's, and serves one thread at a time. A forked child must make its own.
 * Creating it reports the shapes of its "domain" and its "range". */
typedef struct tq_projector tq_projector;

typedef struct tq_projector_options {
    size_t size;
    tq_type precision; /* of the products */
} tq_projector_options;

TQ_API tq_status tq_projector_create(tq_context *context, const tq_geometry *geometry,
                                     const tq_projector_options *options, tq_projector **projector);

/* From one image to its sinogram, or by the adjoint the other way. For a cone, laminography or
 * poses, from a volume to [row, view, detector]. The second takes `count` of them in a row. */
TQ_API tq_status tq_projector_apply(tq_context *context, tq_projector *projector, int adjoint,
                                    const double *in, double *out);
TQ_API tq_status tq_projector_apply_many(tq_context *context, tq_projector *projector, int adjoint,
                                         tq_type type, int64_t count, const void *in, void *out);
TQ_API void tq_projector_free(tq_projector *projector);

/* ---- Whole jobs ---------------------------------------------------------------------------- */

typedef enum tq_prior { TQ_PRIOR_QUADRATIC, TQ_PRIOR_HUBER } tq_prior;
typedef enum tq_descent { TQ_DESCENT_CONJUGATE, TQ_DESCENT_PLAIN } tq_descent;

typedef enum tq_filter {
    TQ_FILTER_RAMP,
    TQ_FILTER_SHEPP_LOGAN,
    TQ_FILTER_COSINE,
    TQ_FILTER_HAMMING,
    TQ_FILTER_HANN,
    TQ_FILTER_PARZEN,
} tq_filter;

/* For the methods other than the direct one. docs/methods.md says which takes what. */
typedef struct tq_iteration_options {
    size_t size;
    int64_t iterations;
    double tolerance;
    int64_t subsets;
    double relax;
    double beta, delta; /* the prior's weight, and Huber's threshold; both relative */
    tq_prior prior;
    tq_filter filter;
    tq_descent descent;
    int nonnegative;
    const tq_data *start;     /* one image, or one for each slice */
    const char *log;          /* a CSV file with each slice's residual after each iteration */
    const tq_data *reference; /* adds PSNR and SSIM to the log */
    int allow_negative;       /* for edges, as is the next */
    int separate_slices;      /* neighbours do not regularise each other */
} tq_iteration_options;

typedef struct tq_recon_options {
    size_t size;
    tq_method method;
    const tq_scan_options *scan; /* used in place of those inside `factor` and `solve` */
    const tq_factor_options *factor;
    const tq_solve_options *solve;
    const tq_iteration_options *iteration;
    const char *cache;   /* where factors are kept; default: tomoqr in the XDG cache directory */
    int64_t cache_limit; /* bytes; negative keeps none */
} tq_recon_options;

/* Takes a geometry, a matrix, or neither: then the scan describes itself, or is parallel beam. */
TQ_API tq_status tq_recon(tq_context *context, const tq_geometry *geometry, const tq_data *matrix,
                          const tq_data *scan, const tq_data *images,
                          const tq_recon_options *options);

typedef struct tq_check_options {
    size_t size;
    const tq_scan_options *scan;
    const char *page; /* an HTML file to write, with a first look at the scan */
} tq_check_options;

/* Examines a sample of a scan, as tq_recon() does first, and reports its "findings". The geometry
 * may be NULL. */
TQ_API tq_status tq_check(tq_context *context, const tq_geometry *geometry, const tq_data *scan,
                          const tq_check_options *options);

typedef struct tq_center_options {
    size_t size;
    const tq_scan_options *scan;
    double range[3]; /* the first centre, the end and the step; default: about the one found */
} tq_center_options;

/* Reconstructs the middle slice for each candidate centre, and reports the "sharpest". The geometry
 * and the images may be NULL. */
TQ_API tq_status tq_center_sweep(tq_context *context, const tq_geometry *geometry,
                                 const tq_data *scan, const tq_data *images,
                                 const tq_center_options *options);

typedef struct tq_simulate_options {
    size_t size;
    const tq_data *images; /* projected in place of a phantom */
    const char *phantom;   /* "shepp-logan" (default) or "disc" */
    const tq_data *truth;  /* receives the images that were projected */
    tq_type precision;     /* of the outputs */
    int analytic;          /* closed-form line integrals of the phantom, not A times its pixels */
    int64_t slices;        /* through the 3-D phantom; 0 for the 2-D one */
    double scale;          /* attenuation per length unit of the value 1 */
    double photons;        /* per ray, for Poisson noise */
    uint64_t seed;
    double water; /* if set, the images are in Hounsfield units, and this is that of 0 HU */
} tq_simulate_options;

TQ_API tq_status tq_simulate(tq_context *context, const tq_geometry *geometry,
                             const tq_data *sinograms, const tq_simulate_options *options);

/* Writes A in Matrix Market form. */
TQ_API tq_status tq_export_matrix(tq_context *context, const tq_geometry *geometry,
                                  const char *path);

typedef struct tq_compare_options {
    size_t size;
    int64_t crop[4];           /* pixels left out at the top, bottom, left and right */
    int64_t signal[4];         /* for CNR: first row, first column, height, width */
    int64_t background[4];     /* likewise */
    double range;              /* the peak of PSNR and SSIM; default: that of the reference */
    const tq_data *difference; /* receives the images minus the reference */
} tq_compare_options;

/* The results of the rest are in the report. */

TQ_API tq_status tq_compare(tq_context *context, const tq_data *images, const tq_data *reference,
                            const tq_compare_options *options);

typedef struct tq_info_options {
    size_t size;
    const tq_scan_options *scan;
    const char *geometry; /* a geometry file to write, from a scan or a factor */
} tq_info_options;

TQ_API tq_status tq_info(tq_context *context, const char *name, const tq_info_options *options);

typedef struct tq_verify_options {
    size_t size;
    int repair;            /* compute again from the first damaged panel of each block */
    const tq_data *matrix; /* the dense matrix, if not in its original file */
} tq_verify_options;

/* Fails with TQ_ERR_CORRUPT unless the factor is, or has been made, sound. */
TQ_API tq_status tq_verify(tq_context *context, const char *directory,
                           const tq_verify_options *options);

/* `directory` is that of tq_recon_options, or NULL. */
TQ_API tq_status tq_cached_factors(tq_context *context, const char *directory);
TQ_API tq_status tq_clear_cached_factors(tq_context *context, const char *directory);

#ifdef __cplusplus
}
#endif
#endif
