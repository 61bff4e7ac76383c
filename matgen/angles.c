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

tq_status tq_angles_to_degrees(tq_call *call, const char *name, double *angle, int64_t count,
                               tq_angle_unit unit, const char *remedy) {
    double low = INFINITY, high = -INFINITY;
    for (int64_t v = 0; v < count; v++) {
        if (!(fabs(angle[v]) < 1e9))
            return tq_fail(call, TQ_ERR_INPUT,
                           "%s: angle %" PRId64 " of %" PRId64 " is %g; correct it", name, v, count,
                           angle[v]);
        low = fmin(low, angle[v]);
        high = fmax(high, angle[v]);
    }
    /* No scan turns a few degrees in many views, or many turns in steps of tens of degrees. */
    bool like_radians = count >= 8 && high - low > 2.5 && fmax(high, -low) < 2 * M_PI + 0.1;
    bool like_degrees = high - low > 6 * M_PI && (high - low) / (double)count > 0.04;
    if ((unit == TQ_DEGREES && like_radians) || (unit == TQ_RADIANS && like_degrees))
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s: the angles are taken as %s but run from %g to %g, like %s; %s", name,
                       like_radians ? "degrees" : "radians", low, high,
                       like_radians ? "radians" : "degrees", remedy);
    if (unit == TQ_UNIT_UNSTATED && like_radians) {
        tq_note(call, "%s: the angles have no unit and run from %g to %g; reading them as radians",
                name, low, high);
        unit = TQ_RADIANS;
    }
    for (int64_t v = 0; unit == TQ_RADIANS && v < count; v++)
        angle[v] /= TQ_DEGREE;
    return TQ_OK;
}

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
