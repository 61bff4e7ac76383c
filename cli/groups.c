/* The options that several commands share. */
#include "cli.h"

const option common_options[] = {
    {"memory", parse_bytes, AT(context.memory), "SIZE",
     "bound on resident memory, such as 512M (default: half of RAM)", 0},
    {"threads", parse_threads, AT(context.threads), "N", "workers (default: all cores)", 0},
    {"scratch", parse_text, AT(context.scratch), "DIR",
     "where temporary files go (default: beside the output)", 0},
    {"json", parse_flag, AT(json), NULL, "print the report as one JSON object", 0},
    {"quiet", parse_flag, AT(quiet), NULL, "print only errors, and what was asked for", 0},
    {"verbose", parse_flag, AT(verbose), NULL, "print all notes and figures, on a terminal too", 0},
    {0}};

const option work_options[] = {
    {"device", parse_device, AT(context.device), "auto|cpu|cuda|cuda:N", "where to compute", 0},
    {"device-memory", parse_bytes, AT(context.device_memory), "SIZE",
     "bound on the GPU's memory (default: most of what is free)", 0},
    {"io", parse_choice, AT(context.io), "auto|threads|buffered",
     "io_uring if possible, threads, or threads through the page cache", 0},
    {"eviction", parse_choice, AT(context.eviction), "farthest|lru", "the tile cache's policy", 0},
    {"trace", parse_text, AT(context.trace), "FILE", "write a timeline for Perfetto", 0},
    {0}};

const option output_options[] = {
    {"output", parse_text, AT(output), "PATH", "where the result goes", 0},
    {"force", parse_flag, AT(context.overwrite), NULL, "replace an output that exists", 0},
    {0}};

const option source_options[] = {
    {"geometry", parse_text, AT(geometry), "FILE", "the scanner and the image", 0},
    {"matrix", parse_text, AT(matrix), "FILE", "any matrix, dense or sparse, instead", 0},
    {0}};

const option grid_options[] = {
    {"center", parse_chosen_real, AT(scan.center), "C|auto",
     "detector index of the axis, from 0, before binning", AT(scan.center_choice)},
    {"size", parse_count, AT(scan.image_size), "N", "pixels along a side of the image", 0},
    {0}};

/* Without a scan, nothing can be found from the data. */
const option stated_options[] = {
    {"center", parse_chosen_real, AT(scan.center), "C",
     "detector index of the axis, from 0, before binning", AT(scan.center_choice)},
    {"size", parse_count, AT(scan.image_size), "N", "pixels along a side of the image", 0},
    {"lambda", parse_chosen_real, AT(factor.lambda), "X",
     "regularisation, relative to the matrix's norm (default: 0.03; by size for harmonic; 0 with "
     "--matrix)",
     AT(factor.lambda_choice)},
    {0}};

const option selecting_options[] = {
    {"bin", parse_count, AT(scan.bin), "K", "average K detectors into one", 0},
    {"views", parse_range, AT(scan.views), "A:B[:STEP]", "use these views, from 0, without B", 0},
    {0}};

const option reading_options[] = {
    {"slices", parse_range, AT(scan.slices), "A:B[:STEP]",
     "use these slices; negative numbers count from the end", 0},
    {"values", parse_choice, AT(scan.values), "counts|transmission|integrals",
     "what the data are (default: what they look like)", TQ_VALUES_COUNTS},
    {"raw", parse_flag, AT(scan.raw), NULL, "the same as --values counts", 0},
    {"flats", parse_text, AT(scan.flats), "FILE",
     "images without the object: a file, folder or dataset", 0},
    {"darks", parse_text, AT(scan.darks), "FILE", "images without the beam", 0},
    {"angles", parse_text, AT(scan.angles), "FILE", "the views' angles", 0},
    {"keys", parse_text, AT(scan.keys), "DATASET", "NeXus image keys: 0 projection, 1 flat, 2 dark",
     0},
    {"axes", parse_text, AT(scan.axes), "ORDER", "of the array, such as view,slice,detector", 0},
    {"arc", parse_nonzero, AT(scan.arc), "DEG", "the arc of a scan that lists no angles", 0},
    {"columns", parse_range, AT(scan.columns), "A:B", "use these columns of the detector", 0},
    {"skip-views", parse_text, AT(scan.skip_views), "LIST", "leave out views, such as 40:43,99", 0},
    {"tilt", parse_chosen_real, AT(scan.tilt), "DEG|auto",
     "the axis's tilt on the detector; positive if the centre rises with the row",
     AT(scan.tilt_choice)},
    {"lean", parse_signed, AT(scan.lean), "DEG",
     "laminography: the beam rises by this angle, towards rising rows", 0},
    {"shifts", parse_text, AT(scan.shifts), "FILE",
     "a line for each view: how far it has moved, in columns and rows", 0},
    {"align", parse_flag, AT(scan.align), NULL, "fit those shifts, even without evidence for them",
     0},
    {"no-align", parse_flag, AT(scan.no_align), NULL, "never fit them", 0},
    {"save-shifts", parse_text, AT(scan.save_shifts), "FILE", "write the shifts that are undone",
     0},
    {"hardening", parse_chosen_real, AT(scan.hardening), "C|auto",
     "undo beam hardening: a line integral p becomes p + C p^2", AT(scan.hardening_choice)},
    {"keep-rings", parse_flag, AT(scan.keep_rings), NULL, "leave in the stripes that become rings",
     0},
    {"rings", parse_flag, AT(scan.rings), NULL, "remove them in any case, and fainter bands too",
     0},
    {"as-is", parse_flag, AT(scan.as_is), NULL, "warn of the scan's faults, but correct none", 0},
    {"strict", parse_flag, AT(scan.strict), NULL, "fail at a warning", 0},
    {0}};

const option unit_options[] = {{"unit", parse_choice, AT(scan.unit), "um|mm|cm|m",
                                "of the lengths in options, the geometry and the output",
                                TQ_UNIT_UM},
                               {"water", parse_positive, AT(scan.water), "MU",
                                "water's attenuation per length unit, for DICOM", 0},
                               {0}};

const option physics_options[] = {
    {"paganin", parse_positive, AT(scan.paganin), "RATIO",
     "retrieve the phase, for a material with this delta over beta", 0},
    {"energy", parse_positive, AT(scan.energy), "KEV", "for that, unless the file has it", 0},
    {"distance", parse_positive, AT(scan.distance), "L",
     "likewise: from the object to the detector, in mm or --unit", 0},
    {"pixel-pitch", parse_positive, AT(scan.pixel_pitch), "L",
     "an unbinned pixel at the object, in mm or --unit (default: the file's)", 0},

    {0}};

const option picture_options[] = {
    {"bits", parse_bits, AT(scan.bits), "8|16", "write a TIFF of whole numbers", 0},
    {"range", parse_window, AT(scan.range), "LOW:HIGH",
     "the values that become black and white there, or in a PNG (default: by the whole volume)", 0},
    {"region", parse_image_part, AT(scan.region), "X0:X1,Y0:Y1",
     "keep these columns and rows of the image", 0},
    {"compress", parse_flag, AT(scan.compress), NULL,
     "compress a Zarr, HDF5 or TIFF output, without loss", 0},
    {0}};

const option kind_options[] = {{"method", parse_factor_method, AT(factor.method), "direct|harmonic",
                                "the pixel factor (default), or the far smaller one for even views",
                                0},
                               {0}};

const option factor_options[] = {
    {"precision", parse_choice, AT(factor.precision), "single|double",
     "of the factor (default: double, or single if harmonic)", TQ_FLOAT32},
    {"penalty", parse_choice, AT(factor.penalty), "identity|gradient",
     "what it keeps small (default: gradient, or identity with --matrix)", TQ_PENALTY_IDENTITY},
    {"form", parse_choice, AT(factor.form), "auto|qr|gram",
     "gram keeps R alone, and needs regularisation", 0},
    {"symmetry", parse_choice, AT(factor.symmetry), "auto|off",
     "split the matrix by the scan's symmetry", 0},
    {"factor-tolerance", parse_chosen_real, AT(factor.factor_tolerance), "X",
     "error that compressing a harmonic factor may add (default: 0.001; 0 keeps it dense)",
     AT(factor.factor_tolerance_choice)},
    {"tile", parse_count, AT(factor.tile), "N", "columns in a tile (default: by size and memory)",
     0},
    {0}};

const option sharpness_options[] = {
    {"smooth", parse_positive, AT(scan.smooth), "PIXELS",
     "fix the sharpness, as the width at half height of a point's image", 0},
    {0}};

const option refine_options[] = {
    {"refine", parse_whole, AT(solve.refine), "K", "steps of refinement in double precision", 0},
    {0}};
