#include "matgen/angles.h"

void tq_sincos_degrees(double degrees, double *sine, double *cosine) {
    int quarter;
    double rest = remquo(degrees, 90, &quarter);
    double c = fabs(rest) == 45 ? M_SQRT1_2 : cos(rest * TQ_DEGREE);
    double s = fabs(rest) == 45 ? copysign(M_SQRT1_2, rest) : sin(rest * TQ_DEGREE);
    const double turned[] = {c, -s, -c, s};
    *cosine = turned[quarter & 3];
    *sine = turned[(quarter + 3) & 3];
}

/* ---- Telling degrees from radians ----------------------------------------------------------- */

#define GOLDEN 0.6180339887498949
/* In degrees. The first allows for 137.5; the second tells steps of 1.2 and 2.4 from the golden
 * ones in radians. */
#define NEARLY_GOLDEN 0.01
#define EXACTLY_GOLDEN 3e-4
#define SHORTEST_ARC 60 /* degrees; only the values of a shorter one may as well be radians */

/* A list of angles in some unit. */
typedef struct extent {
    double low, high, span;
    double step;  /* the span over the count less one */
    double first; /* the difference of the first two */
    int64_t count;
} extent;

static bool is_multiple(double value, double unit, double tolerance) {
    return fabs(value) > unit / 2 && fabs(remainder(value, unit)) <= tolerance;
}

/* People choose a round step or a round arc, in degrees. `degrees` are those in one unit. */
static bool is_round(const extent *e, double degrees) {
    double span = e->span * degrees, step = e->step * degrees;
    double tolerance = TQ_ANGLE_TOLERANCE + 2e-7 * span;
    return is_multiple(step, 0.01, tolerance / (double)e->count) ||
           is_multiple(e->first * degrees, 0.01, 1e-6) || is_multiple(span, 1, tolerance) ||
           is_multiple(span + step, 1, tolerance);
}

/* With or without a last view that closes them. */
static bool covers_half_turns(const extent *e, double degrees) {
    return is_multiple((e->span + e->step / 2) * degrees, 180, 0.75 * e->step * degrees + 0.5);
}

/* Each view cuts half a turn, or a whole one, in the golden ratio. */
static bool is_golden(const extent *e, double degrees, double tolerance) {
    const double steps[] = {180 * GOLDEN, 180 * (1 - GOLDEN), 360 * GOLDEN, 360 * (1 - GOLDEN)};
    for (int k = 0; k < TQ_COUNT(steps); k++)
        if (fmax(fabs(e->first * degrees - steps[k]), fabs(e->step * degrees - steps[k])) <
            tolerance)
            return true;
    return false;
}

/* No scan turns a few degrees in many views. */
static bool is_one_turn_in_radians(const extent *e) {
    return e->count >= 8 && e->span > 2.5 && fmax(e->high, -e->low) < 2 * M_PI + 0.1;
}

static bool looks_like_radians(const extent *e) {
    if (is_one_turn_in_radians(e) || (e->count >= 8 && is_golden(e, 1 / TQ_DEGREE, EXACTLY_GOLDEN)))
        return true;
    bool is_crowded = e->span < SHORTEST_ARC / 3.0 && e->count >= 100;
    bool is_regular = is_round(e, 1 / TQ_DEGREE) || covers_half_turns(e, 1 / TQ_DEGREE);
    return e->count >= 16 && e->span > 2.5 && e->span < SHORTEST_ARC && !is_round(e, 1) &&
           (is_regular || is_crowded);
}

/* As radians they would be many turns, which only interlaced scans make. */
static bool looks_like_degrees(const extent *e) {
    bool is_interlaced = is_golden(e, 1 / TQ_DEGREE, NEARLY_GOLDEN) || is_round(e, 1 / TQ_DEGREE);
    bool is_one_turn = covers_half_turns(e, 1) && e->span < 400;
    return e->span > 6 * M_PI && e->step > 0.04 &&
           (is_round(e, 1) || (is_one_turn && !is_interlaced));
}

tq_status tq_angles_to_degrees(tq_call *call, const char *name, double *angle, int64_t count,
                               tq_angle_unit unit, const char *remedy) {
    extent e = {INFINITY, -INFINITY, .count = count};
    for (int64_t v = 0; v < count; v++) {
        if (!(fabs(angle[v]) < 1e9))
            return tq_fail(call, TQ_ERR_INPUT,
                           "%s: angle %" PRId64 " of %" PRId64 " is %g; correct it", name, v, count,
                           angle[v]);
        e.low = fmin(e.low, angle[v]);
        e.high = fmax(e.high, angle[v]);
    }
    e.span = e.high - e.low;
    e.step = e.span / (double)tq_max(1, count - 1);
    e.first = count > 1 ? fabs(angle[1] - angle[0]) : 0;
    bool in_degrees = unit == TQ_DEGREES;
    if (in_degrees ? is_one_turn_in_radians(&e) : unit == TQ_RADIANS && looks_like_degrees(&e))
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s: the angles are taken as %s but run from %g to %g, like %s; %s", name,
                       in_degrees ? "degrees" : "radians", e.low, e.high,
                       in_degrees ? "radians" : "degrees", remedy);
    if (unit == TQ_UNIT_UNSTATED && looks_like_radians(&e)) {
        tq_note(call, "%s: the angles have no unit and run from %g to %g; reading them as radians",
                name, e.low, e.high);
        unit = TQ_RADIANS;
    }
    for (int64_t v = 0; unit == TQ_RADIANS && v < count; v++)
        angle[v] /= TQ_DEGREE;
    return TQ_OK;
}

/* ---- Rounding ------------------------------------------------------------------------------ */

static double even_angle(double first, double per_turn, int64_t view) {
    return first + 360 * (double)view / per_turn;
}

static bool fits(const double *angle, int64_t count, double first, double per_turn) {
    for (int64_t v = 0; v < count; v++)
        if (!(fabs(angle[v] - even_angle(first, per_turn, v)) <= TQ_ANGLE_TOLERANCE / 2))
            return false;
    return true;
}

void tq_snap_to_even_steps(double *angle, int64_t count) {
    if (count < 3)
        return;
    double per_turn = round(360 * (double)(count - 1) / (angle[count - 1] - angle[0]));
    double offset = 0;
    for (int64_t v = 0; v < count; v++)
        offset += (angle[v] - even_angle(0, per_turn, v)) / (double)count;
    /* A start on a half step is the one that mirrors; any other stays as measured. */
    const double starts[] = {round(offset * per_turn / 180) * 180 / per_turn + 0.0, offset};
    for (int k = 0; k < TQ_COUNT(starts) && isfinite(per_turn); k++)
        if (fits(angle, count, starts[k], per_turn)) {
            for (int64_t v = 0; v < count; v++)
                angle[v] = even_angle(starts[k], per_turn, v);
            return;
        }
}
