/* The file holds the vectors as floats, and then a footer. Only the same version reads it again, so
 * the footer is a plain struct. It is synced before it gets its name. */
#include "jobs/methods/runs/checkpoint.h"

#include "base/communicator.h"
#include "base/output.h"
#include "formats/registry.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#define FIRST_AFTER_SECONDS 1.0
#define WORK_PER_WRITING 50 /* so that the checkpoints take a fiftieth of the time */
#define ASSUMED_BYTES_PER_SECOND 5e8

typedef struct footer {
    uint64_t key;
    int64_t count, steps;
    tq_slice_state state;
} footer;

tq_path tq_beside_output(const tq_recon_job *job, const char *suffix) {
    if (tq_is_file(job->images))
        return tq_hidden_path(job->call, tq_locate(job->images->name.text).file.text, suffix);
    return tq_path_of(job->call, "%s/.tomoqr.%s", job->call->scratch, suffix);
}

static tq_status copy_file(tq_call *call, int fd, const tq_iteration *it, bool to_file) {
    tq_float_store file = {call, it->all.count, .fd = fd};
    tq_vector kept = tq_vector_in(&file);
    tq_copy_floats(to_file ? it->all : kept, to_file ? kept : it->all);
    return call->status;
}

tq_checkpoint tq_resume_iteration(tq_recon_job *job, tq_iteration *it) {
    tq_call *call = job->call;
    uint64_t key = job->io.writer->spec.key;
    double writing = 4 * (double)it->all.count / ASSUMED_BYTES_PER_SECOND;
    tq_checkpoint c = {call, .key = key + job->io.stamp,
                       .due = tq_seconds() + fmax(FIRST_AFTER_SECONDS, WORK_PER_WRITING * writing)};
    if (!key || !tq_is_file(job->images))
        return c;
    tq_path path = tq_beside_output(job, "state");
    footer f = {0};
    int fd = open(path.text, O_RDONLY | O_CLOEXEC);
    bool is_whole = fd >= 0 && pread(fd, &f, sizeof f, 4 * it->all.count) == sizeof f;
    if (is_whole && f.key == c.key && f.count == it->all.count && !copy_file(call, fd, it, false)) {
        it->steps = f.steps;
        *it->slice = f.state;
        tq_note(call, "resuming %s after %" PRId64 " iterations", job->images->name.text, f.steps);
        tq_job_report(job->context, "resumed_iterations", json_integer(f.steps));
    }
    if (fd >= 0)
        close(fd);
    if (tq_leads(call))
        c.path = path;
    return c;
}

static void write_state(const tq_checkpoint *c, const char *draft, const tq_iteration *it) {
    footer f = {c->key, it->all.count, it->steps, *it->slice};
    int fd = open(draft, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666);
    if (fd < 0) {
        tq_fail_system(c->call, errno, "make", draft);
        return;
    }
    bool is_whole = !copy_file(c->call, fd, it, true) &&
                    !tq_write_at(c->call, fd, draft, &f, sizeof f, 4 * it->all.count);
    if (is_whole && (fdatasync(fd) || rename(draft, c->path.text)))
        tq_fail_system(c->call, errno, "write", c->path.text);
    close(fd);
    unlink(draft);
}

void tq_keep_iteration(tq_checkpoint *c, const tq_iteration *it) {
    tq_call trial = {0};
    double start = tq_seconds();
    if (!*c->path.text || start < c->due ||
        tq_require_disk(&trial, tq_parent_of(c->path.text).text, 8 * it->all.count, ""))
        return;
    write_state(c, tq_path_of(c->call, "%s.new", c->path.text).text, it);
    c->due = start + WORK_PER_WRITING * (tq_seconds() - start);
}

void tq_remove_checkpoint(const tq_checkpoint *c) {
    if (!*c->path.text)
        return;
    unlink(c->path.text);
    unlink(tq_path_of(c->call, "%s.new", c->path.text).text);
}
