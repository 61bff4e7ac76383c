#include "base/port.h"

/* A port by rows cannot fill several such columns at once. */
tq_status tq_move_vectors(tq_call *call, const tq_port *port, int64_t first, int count,
                          double *values) {
    int at_once = port->by_rows ? 1 : count;
    for (int k = 0; k < count && !call->status; k += at_once)
        port->move(port->self, 0, first + k,
                   tq_port_matrix(port, values + k * port->rows, port->rows, at_once));
    return call->status;
}
