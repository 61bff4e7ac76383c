/* Reconstructs a scan that lies in memory as a camera left it, and says what was found. The scan is
 * made up here: a rod beside the axis, which stands at column 66.5.
 *
 *     cc reconstruct_scan.c $(pkg-config --cflags --libs tomoqr) -lm
 */
#include <tomoqr.h>

#include <math.h>
#include <stdio.h>

enum { VIEWS = 200, ROWS = 4, COLUMNS = 128, OPEN_BEAM = 20000, DARK = 100 };

static uint16_t counts[VIEWS][ROWS][COLUMNS], flat[1][ROWS][COLUMNS], dark[1][ROWS][COLUMNS];
static double degrees[VIEWS];
static float images[ROWS][COLUMNS][COLUMNS];

static void make_scan(void) {
    const double center = 66.5, radius = 15, distance = 20, attenuation = 0.02;
    for (int view = 0; view < VIEWS; view++) {
        degrees[view] = 180.0 * view / VIEWS;
        for (int k = 0; k < ROWS * COLUMNS; k++) {
            int row = k / COLUMNS, column = k % COLUMNS;
            double off = column - center - distance * cos(degrees[view] * acos(-1) / 180);
            double chord = 2 * sqrt(fmax(0, radius * radius - off * off));
            counts[view][row][column] =
                (uint16_t)lround(DARK + OPEN_BEAM * exp(-attenuation * chord));
            flat[0][row][column] = DARK + OPEN_BEAM;
            dark[0][row][column] = DARK;
        }
    }
}

static tq_status reconstruct(tq_context *context) {
    const struct {
        void *values;
        tq_type type;
        int axes;
        int64_t shape[3];
    } arrays[] = {{counts, TQ_UINT16, 3, {VIEWS, ROWS, COLUMNS}},
                  {flat, TQ_UINT16, 3, {1, ROWS, COLUMNS}},
                  {dark, TQ_UINT16, 3, {1, ROWS, COLUMNS}},
                  {degrees, TQ_FLOAT64, 1, {VIEWS}},
                  {images, TQ_FLOAT32, 3, {ROWS, COLUMNS, COLUMNS}}};
    enum { SCAN, FLATS, DARKS, ANGLES, IMAGES, ARRAYS };
    tq_data *data[ARRAYS] = {0};
    tq_status status = TQ_OK;
    for (int k = 0; k < ARRAYS && status == TQ_OK; k++)
        status = tq_data_memory(context, arrays[k].values, arrays[k].type, arrays[k].axes,
                                arrays[k].shape, NULL, &data[k]);

    tq_scan_options scan = {.size = sizeof scan,
                            .axes = "view,slice,detector",
                            .flats_array = data[FLATS],
                            .darks_array = data[DARKS],
                            .angles_array = data[ANGLES]};
    tq_recon_options options = {.size = sizeof options, .scan = &scan, .cache_limit = -1};
    if (status == TQ_OK)
        status = tq_recon(context, NULL, NULL, data[SCAN], data[IMAGES], &options);
    for (int k = 0; k < ARRAYS; k++)
        tq_data_free(data[k]);
    return status;
}

int main(void) {
    tq_context *context = NULL;
    make_scan();
    tq_status status = tq_context_create(NULL, &context);
    if (status == TQ_OK)
        status = reconstruct(context);
    if (status == TQ_OK) {
        printf("centre %.1f, confidence %.1f\n", tq_center_used(context),
               tq_center_confidence(context));
        printf("attenuation in the rod %.3f\n", images[0][COLUMNS / 2][COLUMNS / 2 + 20]);
    } else {
        fprintf(stderr, "%s\n", tq_message(context));
    }
    const tq_finding *finding;
    for (int k = 0; (finding = tq_finding_at(context, k)) != NULL; k++)
        printf("%s (%s): %s\n", finding->corrected ? "corrected" : "warning", finding->kind,
               finding->text);
    tq_context_free(context);
    return status != TQ_OK;
}
