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

#endif
