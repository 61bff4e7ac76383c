/* Asynchronous file transfers, through io_uring where the kernel allows it and threads otherwise.
 */
#ifndef TQ_OOC_IO_H
#define TQ_OOC_IO_H

#include "base/call.h"

typedef struct tq_transfer tq_transfer;

struct tq_transfer {
    int fd;
    bool write;
    char *buffer;
    int64_t bytes, offset;
    /* Both run on an I/O thread, so that checksums stay off the workers' path. */
    void (*before)(tq_transfer *transfer);
    void (*after)(tq_transfer *transfer, int error); /* errno, or ENODATA at the end of the file */

    int64_t moved; /* private from here */
    tq_transfer *next;
};

typedef struct tq_io tq_io;

tq_status tq_io_create(tq_call *call, bool try_uring, tq_io **io);

/* Every transfer must have ended. */
void tq_io_free(tq_io *io);

void tq_io_submit(tq_io *io, tq_transfer *transfer);
const char *tq_io_name(const tq_io *io);

#endif
