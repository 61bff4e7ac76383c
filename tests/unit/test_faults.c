/* Fails the Nth I/O call or allocation of a small job, for every N. The linker routes the library's
 * calls through the wrappers here (see the Makefile). */
#include "tests/unit/unit.h"

#include <errno.h>
#include <fcntl.h>
#include <liburing.h>
#include <pthread.h>
#include <sys/stat.h>

typedef enum fault {
    NONE,
    BAD_SECTOR,
    DISK_FULL,
    SHORT_TRANSFER,
    POWER_CUT,
    NO_MEMORY,
    NO_URING
} fault;

/* A write that has not been synced, and what it replaced. */
typedef struct unsynced {
    int fd;
    ino_t inode;
    off_t offset;
    size_t size;
    char *before;
} unsynced;

static struct {
    fault kind;
    _Atomic int64_t countdown;
    pthread_mutex_t lock;
    unsynced write[4096];
    int writes;
} faults = {.lock = PTHREAD_MUTEX_INITIALIZER};

/* NOLINTBEGIN(clang-diagnostic-reserved-identifier): the linker chooses these names. */
ssize_t __real_pread(int fd, void *buffer, size_t size, off_t offset);
ssize_t __real_pwrite(int fd, const void *buffer, size_t size, off_t offset);
int __real_fsync(int fd);
int __real_fallocate(int fd, int mode, off_t offset, off_t size);
int __real_rename(const char *from, const char *to);
int __real_unlink(const char *path);
int __real_unlinkat(int folder, const char *path, int flags);
void *__real_calloc(size_t count, size_t size);
int __real_io_uring_submit(struct io_uring *ring);
int __real_io_uring_queue_init(unsigned entries, struct io_uring *ring, unsigned flags);

/* A full disk stays full, and power stays off. */
static bool strikes(bool writing) {
    fault kind = faults.kind;
    if (kind < BAD_SECTOR || kind > POWER_CUT || (kind == DISK_FULL && !writing))
        return false;
    int64_t left = --faults.countdown;
    errno = kind == DISK_FULL ? ENOSPC : EIO;
    return left == 0 || (left < 0 && (kind == DISK_FULL || kind == POWER_CUT));
}

static bool refuses(bool writing) {
    return faults.kind != SHORT_TRANSFER && strikes(writing);
}

/* O_DIRECT transfers end on a page. */
static size_t shortened(size_t size) {
    if (faults.kind != SHORT_TRANSFER || !strikes(false))
        return size;
    return size % 4096 ? (size + 1) / 2 : 4096;
}

static ino_t inode_of(int fd) {
    struct stat file;
    return fstat(fd, &file) ? 0 : file.st_ino;
}

static void remember(int fd, size_t size, off_t offset) {
    char path[64];
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    unsynced w = {open(path, O_RDWR), inode_of(fd), offset, size, __real_calloc(1, size)};
    __real_pread(w.fd, w.before, size, offset);
    pthread_mutex_lock(&faults.lock);
    faults.write[faults.writes++] = w;
    pthread_mutex_unlock(&faults.lock);
}

/* Makes the writes to one file permanent or, with inode 0, undoes all that are not. */
static void settle(ino_t inode) {
    pthread_mutex_lock(&faults.lock);
    for (unsynced *w = faults.write + faults.writes; w-- > faults.write;) {
        if (!w->before || (inode && w->inode != inode))
            continue;
        if (!inode)
            __real_pwrite(w->fd, w->before, w->size, w->offset);
        close(w->fd);
        free(w->before);
        w->before = NULL;
    }
    faults.writes = inode ? faults.writes : 0;
    pthread_mutex_unlock(&faults.lock);
}

ssize_t __wrap_pread(int fd, void *buffer, size_t size, off_t offset) {
    return refuses(false) ? -1 : __real_pread(fd, buffer, shortened(size), offset);
}

ssize_t __wrap_pwrite(int fd, const void *buffer, size_t size, off_t offset) {
    if (refuses(true))
        return -1;
    if (faults.kind == POWER_CUT)
        remember(fd, size, offset);
    return __real_pwrite(fd, buffer, shortened(size), offset);
}

int __wrap_fsync(int fd) {
    if (refuses(true))
        return -1;
    settle(inode_of(fd));
    return 0;
}

int __wrap_fallocate(int fd, int mode, off_t offset, off_t size) {
    return refuses(true) ? -1 : __real_fallocate(fd, mode, offset, size);
}

int __wrap_rename(const char *from, const char *to) {
    return refuses(true) ? -1 : __real_rename(from, to);
}

/* Nothing tidies up after a power cut. */
static bool is_dark(void) {
    return faults.kind == POWER_CUT && faults.countdown <= 0;
}

int __wrap_unlink(const char *path) {
    return is_dark() ? -1 : __real_unlink(path);
}

int __wrap_unlinkat(int folder, const char *path, int flags) {
    return is_dark() ? -1 : __real_unlinkat(folder, path, flags);
}

int __wrap_io_uring_submit(struct io_uring *ring) {
    struct io_uring_sqe *entry = &ring->sq.sqes[(ring->sq.sqe_tail - 1) & *ring->sq.kring_mask];
    entry->len = (unsigned)shortened(entry->len);
    if (refuses(entry->opcode == IORING_OP_WRITE))
        entry->fd = -1;
    return __real_io_uring_submit(ring);
}

int __wrap_io_uring_queue_init(unsigned entries, struct io_uring *ring, unsigned flags) {
    return faults.kind == NO_URING ? -EPERM : __real_io_uring_queue_init(entries, ring, flags);
}

void *__wrap_calloc(size_t count, size_t size) {
    return faults.kind == NO_MEMORY && --faults.countdown == 0 ? NULL : __real_calloc(count, size);
}
/* NOLINTEND(clang-diagnostic-reserved-identifier) */

/* ---- The job ------------------------------------------------------------------------------- */

enum { SIZE = 7, VIEWS = 9, DETECTORS = 14, PIXELS = SIZE * SIZE };

static struct {
    tq_context *context;
    tq_geometry *geometry;
    tq_data *sinogram, *truth, *images;
    tq_factor_options factor;
    double values[PIXELS + VIEWS * DETECTORS];
} job;

/* In place of a form of the pixel factor. */
#define HARMONIC TQ_FORM_AUTO

static void open_job(tq_io_mode io, tq_form form) {
    tq_context_create(&(tq_context_options){sizeof(tq_context_options), .memory = 64 * TQ_MIB,
                                            .threads = 2, .io = io},
                      &job.context);
    tq_geometry_parse(job.context,
                      "[scanner]\ndetectors=14\n[views]\ncount=9\nfirst=1\n[image]\nsize=7",
                      &job.geometry);
    tq_data_memory(job.context, job.values, TQ_FLOAT64, 2, (int64_t[]){SIZE, SIZE}, NULL,
                   &job.truth);
    tq_data_memory(job.context, job.values + PIXELS, TQ_FLOAT64, 2, (int64_t[]){VIEWS, DETECTORS},
                   NULL, &job.sinogram);
    tq_data_file(job.context, "x.npy", &job.images);
    job.factor = (tq_factor_options){sizeof job.factor, .form = form, .lambda_choice = TQ_GIVEN,
                                     .lambda = form == TQ_FORM_GRAM ? 1e-6 : 0, .tile = 15};
    if (form == HARMONIC)
        job.factor = (tq_factor_options){sizeof job.factor, .method = TQ_METHOD_HARMONIC};
    tq_simulate_options simulate = {sizeof simulate, .truth = job.truth, .precision = TQ_FLOAT64};
    assert_int_equal(tq_simulate(job.context, job.geometry, job.sinogram, &simulate), TQ_OK);
}

static void close_job(void) {
    tq_data_free(job.sinogram);
    tq_data_free(job.truth);
    tq_data_free(job.images);
    tq_geometry_free(job.geometry);
    tq_context_free(job.context);
}

static tq_status run_job(void) {
    tq_factor *factor = NULL;
    tq_status status = tq_factor_create(job.context, job.geometry, NULL, "F", &job.factor);
    status = status ? status : tq_factor_open(job.context, "F", &factor);
    status = status ? status : tq_solve(job.context, factor, job.sinogram, job.images, NULL);
    tq_factor_free(factor);
    return status;
}

static void take_images(double images[PIXELS]) {
    int fd = open("x.npy", O_RDONLY);
    assert_int_equal(__real_pread(fd, images, PIXELS * sizeof *images, 128),
                     PIXELS * sizeof *images);
    close(fd);
    unlink("x.npy");
}

static void assert_right_images(void) {
    double images[PIXELS];
    take_images(images);
    for (int k = 0; k < PIXELS; k++)
        assert_true(fabs(images[k] - job.values[k]) < 1e-8);
}

static int lowest_free_descriptor(void) {
    int fd = dup(0);
    close(fd);
    return fd;
}

static void fail_every_call(fault kind, tq_io_mode io, tq_form form) {
    int64_t failures = 0, n = 0;
    open_job(io, form);
    if (form == HARMONIC) { /* its image is not the phantom, but that of a run without faults */
        assert_int_equal(run_job(), TQ_OK);
        take_images(job.values);
        remove_tree("F");
    }
    int descriptor = lowest_free_descriptor();
    for (bool struck = true; struck;) {
        faults.countdown = ++n;
        faults.kind = kind;
        tq_status status = run_job();
        struck = faults.countdown <= 0;
        faults.kind = NONE;
        settle(0);
        failures += status != TQ_OK;
        assert_true(!status || (struck && kind != SHORT_TRANSFER && *tq_message(job.context)));
        assert_true(status != TQ_ERR_CORRUPT && status != TQ_ERR_INTERNAL);
        if (status && access("x.npy", F_OK) != 0) /* whole or not at all */
            assert_int_equal(run_job(), TQ_OK);
        assert_right_images();
        assert_int_equal(lowest_free_descriptor(), descriptor);
        remove_tree("F");
    }
    assert_true(n > 20 && (kind == SHORT_TRANSFER || failures > n / 2));
    close_job();
}

static void survives_a_bad_sector(void **state) {
    (void)state;
    fail_every_call(BAD_SECTOR, TQ_IO_AUTO, TQ_FORM_QR);
    fail_every_call(BAD_SECTOR, TQ_IO_THREADS, TQ_FORM_GRAM);
    fail_every_call(BAD_SECTOR, TQ_IO_THREADS, HARMONIC);
}

static void survives_a_full_disk(void **state) {
    (void)state;
    fail_every_call(DISK_FULL, TQ_IO_THREADS, TQ_FORM_QR);
}

static void completes_short_transfers(void **state) {
    (void)state;
    fail_every_call(SHORT_TRANSFER, TQ_IO_BUFFERED, TQ_FORM_QR);
    open_job(TQ_IO_AUTO, TQ_FORM_QR);
    job.factor.tile = 0; /* records of several pages */
    for (int64_t n = 1; faults.countdown <= 0 || n == 1; n++) {
        faults.countdown = n;
        faults.kind = SHORT_TRANSFER;
        assert_int_equal(run_job(), TQ_OK);
        faults.kind = NONE;
        assert_right_images();
        remove_tree("F");
    }
    close_job();
}

static void survives_losing_unsynced_writes(void **state) {
    (void)state;
    fail_every_call(POWER_CUT, TQ_IO_BUFFERED, TQ_FORM_QR);
    fail_every_call(POWER_CUT, TQ_IO_BUFFERED, HARMONIC);
}

static void survives_a_failed_allocation(void **state) {
    (void)state;
    fail_every_call(NO_MEMORY, TQ_IO_AUTO, TQ_FORM_GRAM);
    fail_every_call(NO_MEMORY, TQ_IO_AUTO, HARMONIC);
}

static void falls_back_when_io_uring_is_denied(void **state) {
    (void)state;
    open_job(TQ_IO_AUTO, TQ_FORM_QR);
    faults.kind = NO_URING;
    assert_int_equal(run_job(), TQ_OK);
    faults.kind = NONE;
    assert_non_null(strstr(tq_report(job.context), "\"io\": \"threads\""));
    assert_right_images();
    close_job();
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(survives_a_bad_sector),
                                       cmocka_unit_test(survives_a_full_disk),
                                       cmocka_unit_test(completes_short_transfers),
                                       cmocka_unit_test(survives_losing_unsynced_writes),
                                       cmocka_unit_test(survives_a_failed_allocation),
                                       cmocka_unit_test(falls_back_when_io_uring_is_denied)};
    alarm(600); /* a hang is a failure too */
    return cmocka_run_group_tests_name("faults", tests, enter_directory, leave_directory);
}
