/* A list or table of numbers in a text file, as people and spreadsheets save it. */
#ifndef TQ_BASE_NUMBERS_H
#define TQ_BASE_NUMBERS_H

#include "base/call.h"

enum { TQ_HEADING = 256 };

typedef struct tq_numbers {
    double *value; /* free with tq_free() */
    int64_t count;
    int64_t columns;          /* on every line, or 1 if the lines differ */
    char heading[TQ_HEADING]; /* the title or comment just above the first number */
    bool is_ragged;           /* they differ, though commas or semicolons make them rows of cells */
} tq_numbers;

/* Skips comments, and titles before the first number. Refuses NaN and an empty list. */
tq_status tq_read_numbers(tq_call *call, const char *path, tq_numbers *numbers);

/* Rows of equal length. */
typedef struct tq_table {
    double *value;
    int64_t rows, columns;
    int64_t *line; /* of each row, in its file */
    char heading[TQ_HEADING];
} tq_table;

/* Each row has from `least` to `most` numbers, and is called `what` in messages. On failure too,
 * free it. */
tq_status tq_read_table(tq_call *call, const char *path, int64_t least, int64_t most,
                        const char *what, tq_table *table);
void tq_table_free(tq_call *call, tq_table *table);

#endif
