/* Which of our own vector kernels run. */
#ifndef TQ_TASKS_CPU_INSTRUCTIONS_H
#define TQ_TASKS_CPU_INSTRUCTIONS_H

#include <stdlib.h>
#include <string.h>

typedef enum tq_instructions { TQ_PORTABLE, TQ_AVX2, TQ_AVX512 } tq_instructions;

/* The widest that the processor has, unless TOMOQR_KERNELS is "avx2", or "blas" for none. */
static inline tq_instructions tq_cpu_instructions(void) {
#ifdef __x86_64__
    const char *wish = getenv("TOMOQR_KERNELS");
    wish = wish ? wish : "";
    if (strcmp(wish, "blas") != 0 && __builtin_cpu_supports("avx2") &&
        __builtin_cpu_supports("fma"))
        return strcmp(wish, "avx2") != 0 && __builtin_cpu_supports("avx512f") ? TQ_AVX512 : TQ_AVX2;
#endif
    return TQ_PORTABLE;
}

#endif
