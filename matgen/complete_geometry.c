#include "matgen/complete_geometry.h"

#include "matgen/cone.h"
#include "matgen/helix.h"
#include "matgen/symmetry.h"

tq_status tq_geometry_complete(tq_call *call, const tq_geometry *described,
                               const tq_scan_facts *scan, const tq_scan_options *options,
                               tq_geometry *g) {
    tq_geometry fan;
    if (described->beam == TQ_HELICAL) {
        if (tq_helix_complete(call, described, scan, options, g))
            return call->status;
        fan = tq_helix_fan(described, g);
        tq_geometry_clear(g);
        described = &fan;
        scan = NULL;
    } else if (tq_is_volume(described)) {
        fan = tq_cone_fan(described);
        described = &fan;
    }
    return tq_geometry_fill_defaults(call, described, scan, options, g)
               ? call->status
               : tq_snap_to_symmetry(call, g);
}
