#include "formats/array/scale.h"

#include "base/text.h"

#include <math.h>

static const struct {
    const char *name;
    double millimetres;
} units[] = {[TQ_UNIT_ANY] = {"unit", 1},
             [TQ_UNIT_UM] = {"um", 1e-3},
             [TQ_UNIT_MM] = {"mm", 1},
             [TQ_UNIT_CM] = {"cm", 10},
             [TQ_UNIT_M] = {"m", 1000}};

double tq_millimetres(tq_unit unit) {
    return units[unit].millimetres;
}

const char *tq_length_unit_name(tq_scale scale) {
    return scale.in_pixels ? "pixel" : units[scale.unit].name;
}

tq_label tq_value_unit_name(tq_scale scale) {
    tq_label label;
    double millimetres = tq_true_length(scale, 1) * tq_millimetres(scale.unit);
    tq_format(label.text, sizeof label.text, "1/(%.7g %s)", tq_true_length(scale, 1),
              tq_length_unit_name(scale));
    for (int k = TQ_UNIT_UM; k < TQ_COUNT(units); k++)
        if (fabs(millimetres / units[k].millimetres - 1) < 1e-7)
            tq_format(label.text, sizeof label.text, "1/%s",
                      scale.unit ? units[k].name : tq_length_unit_name(scale));
    return label;
}
