/* The runtime, the cache and the store, with tasks whose order shows in their results. */
#include "runtime/runtime.h"
#include "tests/unit/unit.h"

#include <fcntl.h>
#include <pthread.h>

enum { TILES = 40, WORDS = 2500, ID = 7 };

typedef struct rig {
    tq_call call;
    tq_runtime *runtime;
    tq_store store;
    tq_tile tile[TILES];
    uint64_t expected[TILES][WORDS];
    pthread_t caller;
    int64_t caller_tasks;
} rig;

static rig r;

/* Half of the tiles live in a store and half are temporaries. The cache holds about `room`. */
static void open_rig(tq_runtime_config config, int64_t room, uint64_t *seed) {
    int64_t size = tq_record_size(8 * (int64_t)WORDS);
    r = (rig){.call = ample_call(), .caller = pthread_self()};
    for (int t = 0; t < TILES; t++) {
        r.tile[t] = (tq_tile){.bytes = 8 * (seed ? 1 + below(seed, WORDS) : WORDS)};
        r.tile[t].store = t % 2 ? &r.store : NULL;
        r.tile[t].offset = t % 2 ? TQ_STORE_START + t * size : 0;
    }
    tq_store_create(&r.call, &r.store, "tiles", ID, TQ_STORE_START + TILES * size,
                    config.io != TQ_IO_BUFFERED);
    tq_runtime_create(&r.call, &config, &r.runtime);
    tq_needs needs = {.tiles = room * size};
    r.call.budget = r.call.held + tq_runtime_least(r.runtime, needs);
    assert_int_equal(tq_phase_begin(r.runtime, needs), TQ_OK);
}

static tq_status close_rig(void) {
    tq_runtime_free(r.runtime);
    tq_store_close(&r.store);
    assert_int_equal(r.call.held, 0);
    return r.call.status;
}

/* Every word written depends on every word read, and on which task did it. */
static void mix(const tq_task *task, uint64_t *const data[]) {
    uint64_t state = (uint64_t)task->index[0];
    for (int k = 0; task->operand[k].tile; k++)
        for (int64_t w = 0;
             task->operand[k].access & TQ_READ && w < task->operand[k].tile->bytes / 8; w++)
            state = state * 0x100000001b3U + data[k][w];
    for (int k = 0; task->operand[k].tile; k++)
        for (int64_t w = 0;
             task->operand[k].access & TQ_WRITE && w < task->operand[k].tile->bytes / 8; w++)
            data[k][w] = tq_random_bits(&state);
}

static void run_mix(const tq_task *task, const tq_worker *worker) {
    mix(task, (uint64_t *[]){task->operand[0].matrix.data, task->operand[1].matrix.data,
                             task->operand[2].matrix.data});
    if (task->on_caller != pthread_equal(pthread_self(), r.caller) ||
        (task->on_caller && task->index[0] < r.caller_tasks))
        tq_fail(worker->call, TQ_ERR_INTERNAL, "wrong thread or order");
    if (task->on_caller)
        r.caller_tasks = task->index[0];
}

static void submit_mix(tq_task task, int64_t number) {
    uint64_t *data[3] = {0};
    task.name = "mix";
    task.kernel = run_mix;
    task.index[0] = number;
    for (int k = 0; task.operand[k].tile; k++)
        data[k] = r.expected[task.operand[k].tile - r.tile];
    mix(&task, data);
    tq_submit(r.runtime, &task);
}

static void submit_one(int t, tq_access access, int64_t number) {
    submit_mix((tq_task){.operand = {{.tile = &r.tile[t], .access = access}}}, number);
}

static void run_compare(const tq_task *task, const tq_worker *worker) {
    const tq_tile *tile = task->operand[0].tile;
    if (memcmp(task->operand[0].matrix.data, r.expected[tile - r.tile], (size_t)tile->bytes) != 0)
        tq_fail(worker->call, TQ_ERR_INTERNAL, "wrong contents");
}

static void compare_all(void) {
    for (int t = 0; t < TILES; t++)
        tq_submit(r.runtime, &(tq_task){"compare", run_compare,
                                        .operand = {{.tile = &r.tile[t], .access = TQ_READ}}});
    tq_wait(r.runtime);
}

static void submit_random(uint64_t *seed, int64_t number) {
    int t = (int)below(seed, TILES), what = (int)below(seed, 20);
    if (what == 0 && r.tile[t].store)
        tq_save(r.runtime, &r.tile[t]);
    if (what == 1) {
        tq_drop(r.runtime, &r.tile[t]);
        submit_one(t, TQ_WRITE, number);
    }
    tq_task task = {.on_caller = what >= 18, .after_all = what == 19 && number % 16 == 0};
    for (int64_t k = 0, count = 1 + below(seed, 3); k < count; k++, t += 1 + (int)below(seed, 5))
        task.operand[k] =
            (tq_operand){.tile = &r.tile[t % TILES],
                         .access = below(seed, 8) ? TQ_READ | 2 * below(seed, 2) : TQ_WRITE};
    submit_mix(task, number);
}

static void random_graphs_give_the_result_of_running_in_order(void **state) {
    (void)state;
    for (uint64_t run = 0, seed = 1; run < 12; run++) {
        bool long_run = run % 12 == 11; /* longer than the window */
        open_rig((tq_runtime_config){1 + (int)below(&seed, 6), run % 3, .eviction = run / 3 % 2},
                 long_run ? 40 : 6 + below(&seed, 12), &seed);
        for (int t = 0; t < TILES; t++)
            submit_one(t, TQ_WRITE, t);
        for (int64_t n = TILES; n < (long_run ? 20000 : 500); n++)
            submit_random(&seed, n);
        compare_all();
        tq_cache_counts counts = tq_runtime_totals(r.runtime).cache;
        assert_true(long_run || (counts.bytes_read > 0 && counts.bytes_written > 0));
        assert_int_equal(close_rig(), TQ_OK);
    }
}

static int64_t misses_in_cycles(tq_eviction eviction) {
    open_rig((tq_runtime_config){1, .eviction = eviction}, TILES * 3 / 4, NULL);
    /* Nothing runs before this task of the caller's, so the whole future is in the window. */
    submit_mix((tq_task){.on_caller = true, .operand = {{.tile = &r.tile[0], .access = TQ_WRITE}}},
               0);
    for (int n = 0; n < 11 * TILES; n++)
        submit_mix((tq_task){.operand = {{.tile = &r.tile[0], .access = TQ_UPDATE},
                                         {.tile = &r.tile[1 + n % (TILES - 1)],
                                          .access = n < TILES ? TQ_WRITE : TQ_READ}}},
                   n);
    compare_all();
    int64_t misses = tq_runtime_totals(r.runtime).cache.misses;
    assert_int_equal(close_rig(), TQ_OK);
    return misses;
}

static void farthest_next_use_beats_lru_on_repeated_sweeps(void **state) {
    (void)state;
    assert_true(misses_in_cycles(TQ_EVICT_LRU) > 9 * (int64_t)TILES);
    assert_true(misses_in_cycles(TQ_EVICT_FARTHEST) < 5 * (int64_t)TILES);
}

static tq_status read_after(void (*damage)(int fd), tq_io_mode io) {
    open_rig((tq_runtime_config){2, .io = io}, 8, NULL);
    for (int t = 0; t < TILES; t++)
        submit_one(t, TQ_WRITE, t);
    for (int t = 1; t < TILES; t += 2) {
        tq_save(r.runtime, &r.tile[t]);
        tq_retire(r.runtime, &r.tile[t], 1);
    }
    int fd = open("tiles", O_RDWR);
    damage(fd);
    close(fd);
    compare_all();
    return close_rig();
}

static void leave_alone(int fd) {
    (void)fd;
}

static void flip_a_bit(int fd) {
    char byte = (char)(r.expected[5][1] ^ 4);
    assert_int_equal(pwrite(fd, &byte, 1, r.tile[5].offset + 8), 1);
}

static void cut_short(int fd) {
    assert_int_equal(ftruncate(fd, r.tile[TILES - 1].offset + TQ_PAGE), 0);
}

static void misplace_a_tile(int fd) {
    static char record[8 * WORDS + TQ_PAGE];
    int64_t size = tq_record_size(r.tile[1].bytes);
    assert_int_equal(tq_transfer_all(fd, false, record, size, r.tile[1].offset), 0);
    assert_int_equal(tq_transfer_all(fd, true, record, size, r.tile[3].offset), 0);
}

static void take_for_another_store(int fd) {
    (void)fd;
    r.store.id++;
}

static void damaged_tiles_never_reach_a_task(void **state) {
    (void)state;
    for (tq_io_mode io = TQ_IO_AUTO; io <= TQ_IO_BUFFERED; io++) {
        assert_int_equal(read_after(leave_alone, io), TQ_OK);
        assert_int_equal(read_after(flip_a_bit, io), TQ_ERR_CORRUPT);
        assert_int_equal(read_after(cut_short, io), TQ_ERR_CORRUPT);
        assert_int_equal(read_after(misplace_a_tile, io), TQ_ERR_CORRUPT);
        assert_int_equal(read_after(take_for_another_store, io), TQ_ERR_CORRUPT);
    }
}

static void run_failure(const tq_task *task, const tq_worker *worker) {
    tq_fail(worker->call, TQ_ERR_INPUT, "failure %d", (int)task->index[0]);
}

static void the_first_failure_drains_the_rest(void **state) {
    (void)state;
    uint64_t seed = 5;
    open_rig((tq_runtime_config){.threads = 3}, 6, &seed);
    for (int t = 0; t < TILES; t++)
        submit_one(t, TQ_WRITE, t);
    for (int64_t n = TILES; n < 10000; n++) {
        submit_random(&seed, n);
        if (n % 100 == 0)
            tq_submit(r.runtime, &(tq_task){"fail",
                                            run_failure,
                                            {{.tile = r.tile, .access = TQ_UPDATE}},
                                            .index = {n}});
    }
    assert_int_equal(tq_wait(r.runtime), TQ_ERR_INPUT);
    assert_string_equal(r.call.message, "failure 100");
    close_rig();
}

static void a_task_larger_than_the_cache_fails_instead_of_hanging(void **state) {
    (void)state;
    open_rig((tq_runtime_config){.threads = 2}, 1, NULL);
    tq_tile large = {.bytes = 8 * TQ_MIB};
    tq_submit(r.runtime,
              &(tq_task){"large", run_failure, .operand = {{.tile = &large, .access = TQ_WRITE}}});
    assert_int_equal(close_rig(), TQ_ERR_MEMORY);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(random_graphs_give_the_result_of_running_in_order),
        cmocka_unit_test(farthest_next_use_beats_lru_on_repeated_sweeps),
        cmocka_unit_test(damaged_tiles_never_reach_a_task),
        cmocka_unit_test(the_first_failure_drains_the_rest),
        cmocka_unit_test(a_task_larger_than_the_cache_fails_instead_of_hanging)};
    return cmocka_run_group_tests_name("runtime", tests, enter_directory, leave_directory);
}
