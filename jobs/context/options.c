#include "jobs/context/options.h"

#include "formats/array/reader.h"
#include "matgen/poses.h"
#include "solvers/system/layout.h"

#include <math.h>
#include <string.h>

/* A stated limit of the option, not a measured one. The tolerance is about the image's relative
 * error at worst (docs/harmonic.md), so a larger one is more likely a percentage than a wish. */
#define LARGEST_FACTOR_TOLERANCE 0.1

const char *const tq_precision_names[] = {"default", "single", "double", NULL};
const char *const tq_penalty_names[] = {"none", "identity", "gradient", NULL};
const char *const tq_form_names[] = {"auto", "qr", "gram", NULL};
const char *const tq_symmetry_names[] = {"auto", "off", NULL};

tq_status tq_expect(tq_call *call, bool condition, const char *message) {
    return condition ? call->status : tq_fail(call, TQ_ERR_USAGE, "%s", message);
}

/* A struct's last padding may hold anything, so a new field must start beyond its old size. */
tq_status tq_take_options(tq_call *call, const void *theirs, void *ours, size_t size) {
    size_t given = theirs ? *(const size_t *)theirs : size;
    memset(ours, 0, size);
    TQ_TRY(tq_expect(call, given >= sizeof given && given < 4096,
                     "an option struct must start with its size: {.size = sizeof options}"));
    for (size_t k = size; k < given; k++)
        TQ_TRY(tq_expect(call, ((const char *)theirs)[k] == 0,
                         "an option comes from a newer tomoqr; upgrade the library"));
    if (theirs)
        memcpy(ours, theirs, given < size ? given : size);
    return TQ_OK;
}

/* A number that is not 0 counts, even if its choice was left out. */
static tq_choice choice_for(tq_choice choice, double number) {
    return choice == TQ_DEFAULT && number != 0 ? TQ_GIVEN : choice;
}

tq_status tq_take_factor_request(tq_call *call, const tq_factor_options *theirs,
                                 tq_factor_options *o) {
    TQ_TRY(tq_take_options(call, theirs, o, sizeof *o));
    o->lambda_choice = choice_for(o->lambda_choice, o->lambda);
    o->factor_tolerance_choice = choice_for(o->factor_tolerance_choice, o->factor_tolerance);
    return TQ_OK;
}

static tq_status check_pictures_and_physics(tq_call *call, const tq_scan_options *o) {
    const double lengths[] = {o->paganin, o->energy, o->distance, o->pixel_pitch};
    bool has_range = o->range[0] != 0 || o->range[1] != 0;
    for (int k = 0; k < TQ_COUNT(lengths); k++)
        TQ_TRY(tq_expect(call, lengths[k] >= 0 && lengths[k] < 1e15,
                         "--paganin, --energy, --distance and --pixel-pitch must be above 0"));
    TQ_TRY(tq_expect(call, o->paganin > 0 || o->energy + o->distance == 0,
                     "--energy and --distance are for --paganin; add that"));
    TQ_TRY(tq_expect(call, o->smooth >= 0 && o->smooth <= 100,
                     "--smooth must be from 1 to 100 pixels"));
    TQ_TRY(tq_expect(call, o->hardening >= 0 && o->hardening <= 100,
                     "--hardening must be from 0 to 100"));
    TQ_TRY(
        tq_expect(call, o->bits == 0 || o->bits == 8 || o->bits == 16, "--bits must be 8 or 16"));
    return tq_expect(
        call, !has_range || (o->range[0] < o->range[1] && isfinite(o->range[1] - o->range[0])),
        "--range must rise from its first value to its second");
}

/* From here on, the name tells whether there is one. An "array" that is a file is only its name. */
static tq_status name_array(tq_call *call, const tq_data **array, const char **name) {
    if (!*array)
        return TQ_OK;
    TQ_TRY(tq_expect(call, !*name || *name == (*array)->name.text,
                     "flats, darks and angles each take a name or an array, not both"));
    *name = (*array)->name.text;
    *array = tq_is_file(*array) ? NULL : *array;
    return TQ_OK;
}

tq_status tq_take_scan_options(tq_call *call, const tq_scan_options *theirs, tq_scan_options *o) {
    TQ_TRY(tq_take_options(call, theirs, o, sizeof *o));
    TQ_TRY(name_array(call, &o->flats_array, &o->flats));
    TQ_TRY(name_array(call, &o->darks_array, &o->darks));
    TQ_TRY(name_array(call, &o->angles_array, &o->angles));
    TQ_TRY(check_pictures_and_physics(call, o));
    int64_t signs = o->slices.step | o->views.step | o->bin | o->image_size;
    o->center_choice = choice_for(o->center_choice, o->center);
    o->tilt_choice = choice_for(o->tilt_choice, o->tilt);
    o->hardening_choice = choice_for(o->hardening_choice, o->hardening);
    TQ_TRY(tq_expect(call, !(o->rings && o->keep_rings), "give --rings or --keep-rings, not both"));
    TQ_TRY(tq_expect(call, !(o->align && o->no_align), "give --align or --no-align, not both"));
    TQ_TRY(tq_expect(call, signs >= 0 && o->water >= 0,
                     "a range's step, --bin, --size and --water cannot be negative"));
    bool known = o->center_choice <= TQ_FROM_DATA && o->tilt_choice <= TQ_FROM_DATA &&
                 o->hardening_choice <= TQ_FROM_DATA && o->unit <= TQ_UNIT_M &&
                 o->values <= TQ_VALUES_INTEGRALS;
    TQ_TRY(tq_expect(call, known, "unknown choice of centre, tilt, hardening, unit or values"));
    TQ_TRY(tq_expect(call, !o->raw || o->values <= TQ_VALUES_COUNTS,
                     "--raw means --values counts; give only one of them"));
    o->values = o->raw ? TQ_VALUES_COUNTS : o->values;
    TQ_TRY(tq_expect(call, o->values <= TQ_VALUES_COUNTS || !(o->flats || o->darks),
                     "--flats and --darks are for counts; remove them, or --values"));
    TQ_TRY(tq_expect(call, fabs(o->tilt) <= TQ_MOST_TILT, "--tilt must be from -30 to 30 degrees"));
    TQ_TRY(tq_expect(call, fabs(o->lean) <= TQ_STEEPEST_LEAN,
                     "--lean must be from -80 to 80 degrees"));
    TQ_TRY(tq_expect(call, (o->region[0].step | o->region[1].step | 1) == 1,
                     "--region takes X0:X1,Y0:Y1, without steps"));
    TQ_TRY(tq_expect(call, fabs(o->arc) <= 1e6, "--arc must be at most 1e6 degrees"));
    TQ_TRY(tq_expect(call, o->arc == 0 || !o->angles, "give --arc or --angles, not both"));
    return tq_expect(call, o->columns.step == 0 || o->columns.step == 1,
                     "--columns takes first:end, without a step");
}

tq_status tq_take_solve_options(tq_call *call, const tq_solve_options *theirs,
                                tq_solve_options *o) {
    TQ_TRY(tq_take_options(call, theirs, o, sizeof *o));
    return tq_expect(call, o->refine >= 0 && o->refine <= 100, "--refine must be from 0 to 100");
}

tq_status tq_take_iteration_options(tq_call *call, const tq_iteration_options *theirs,
                                    tq_iteration_options *o) {
    TQ_TRY(tq_take_options(call, theirs, o, sizeof *o));
    bool known = o->descent <= TQ_DESCENT_PLAIN && o->prior <= TQ_PRIOR_HUBER &&
                 o->filter <= TQ_FILTER_PARZEN;
    bool positive =
        o->iterations >= 0 && o->subsets >= 0 && o->tolerance >= 0 && o->beta >= 0 && o->delta >= 0;
    TQ_TRY(tq_expect(call, known, "unknown descent, prior or filter"));
    TQ_TRY(
        tq_expect(call, positive,
                  "--iterations, --subsets, --tolerance, --beta and --delta cannot be negative"));
    TQ_TRY(tq_expect(call, o->relax >= 0 && o->relax < 2, "--relax must be between 0 and 2"));
    return tq_expect(call, o->log || !o->reference,
                     "--reference adds to the log, so it needs --log");
}

static tq_penalty penalty_of(const tq_factor_options *o, bool scanner) {
    if (o->lambda == 0)
        return TQ_PENALTY_DEFAULT;
    if (o->penalty)
        return o->penalty;
    return scanner ? TQ_PENALTY_GRADIENT : TQ_PENALTY_IDENTITY;
}

tq_status tq_take_factor_options(tq_call *call, const tq_factor_options *theirs, bool scanner,
                                 tq_factor_options *o) {
    TQ_TRY(tq_take_factor_request(call, theirs, o));
    bool known = o->precision <= TQ_FLOAT64 && o->penalty <= TQ_PENALTY_GRADIENT &&
                 o->form <= TQ_FORM_GRAM && o->symmetry <= TQ_SYMMETRY_OFF &&
                 o->lambda_choice <= TQ_FROM_DATA;
    TQ_TRY(tq_expect(call, known, "unknown precision, penalty, form or symmetry"));
    TQ_TRY(tq_expect(call, o->tile >= 0 && o->tile <= TQ_LARGEST_TILE,
                     "--tile must be from 1 to 4096"));
    TQ_TRY(
        tq_expect(call, scanner || o->penalty != TQ_PENALTY_GRADIENT,
                  "--penalty gradient needs an image, and so a geometry; use --penalty identity"));
    TQ_TRY(tq_expect(call,
                     o->factor_tolerance_choice <= TQ_GIVEN && o->factor_tolerance >= 0 &&
                         o->factor_tolerance <= LARGEST_FACTOR_TOLERANCE,
                     "--factor-tolerance must be from 0 to 0.1"));
    TQ_TRY(
        tq_expect(call, o->factor_tolerance == 0 || o->precision != TQ_FLOAT64,
                  "--precision double keeps a factor dense; remove that, or --factor-tolerance"));
    if (o->lambda_choice != TQ_GIVEN)
        o->lambda = scanner || o->lambda_choice == TQ_FROM_DATA ? TQ_DEFAULT_LAMBDA : 0;
    TQ_TRY(tq_expect(call, o->lambda >= 0 && o->lambda <= 1e6, "--lambda must be from 0 to 1e6"));
    TQ_TRY(tq_expect(call, o->lambda > 0 || o->form != TQ_FORM_GRAM,
                     "--form gram squares the condition number, so it needs --lambda above 0"));
    o->precision = o->precision ? o->precision : TQ_FLOAT64;
    o->penalty = penalty_of(o, scanner);
    return TQ_OK;
}
