/* Fits a line to four points, through a factor in the directory named on the command line. */
#include <stdio.h>
#include <tomoqr.h>

int main(int argc, char **argv) {
    double a[4][2] = {{1, 0}, {1, 1}, {1, 2}, {1, 3}}, b[4] = {0, 1, 1, 4}, x[2] = {0};
    const char *directory = argc > 1 ? argv[1] : "line.factor";
    tq_context_options limits = {.size = sizeof limits, .memory = 256 << 20};
    tq_context *context = NULL;
    tq_data *matrix = NULL, *data = NULL, *solution = NULL;
    tq_factor *factor = NULL;

    int failed = tq_context_create(&limits, &context) ||
                 tq_data_memory(context, a, TQ_FLOAT64, 2, (int64_t[]){4, 2}, NULL, &matrix) ||
                 tq_data_memory(context, b, TQ_FLOAT64, 1, (int64_t[]){4}, NULL, &data) ||
                 tq_data_memory(context, x, TQ_FLOAT64, 1, (int64_t[]){2}, NULL, &solution) ||
                 tq_factor_create(context, NULL, matrix, directory, NULL) ||
                 tq_factor_open(context, directory, &factor) ||
                 tq_solve(context, factor, data, solution, NULL);
    if (failed)
        fprintf(stderr, "%s\n", tq_message(context));
    else
        printf("y = %g + %g t\n", x[0], x[1]);

    tq_factor_free(factor);
    tq_data_free(matrix);
    tq_data_free(data);
    tq_data_free(solution);
    tq_context_free(context);
    return failed;
}
