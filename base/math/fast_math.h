/* Functions in single precision without branches or calls, so that loops over them vectorise. */
#ifndef TQ_BASE_MATH_FAST_MATH_H
#define TQ_BASE_MATH_FAST_MATH_H

#include <math.h>
#include <stdint.h>
#include <string.h>

/* atan(ratio) / 2 pi for a ratio from 0 to 1. Abramowitz and Stegun, 4.4.49: within 2e-8. */
static inline float tq_turns_of_slope(float ratio) {
    float z = ratio * ratio;
    float sum = 0.0028662257F;
    sum = sum * z - 0.0161657367F;
    sum = sum * z + 0.0429096138F;
    sum = sum * z - 0.0752896400F;
    sum = sum * z + 0.1065626393F;
    sum = sum * z - 0.1420889944F;
    sum = sum * z + 0.1999355085F;
    sum = sum * z - 0.3333314528F;
    return (sum * z + 1) * ratio * (float)(0.5 / M_PI);
}

/* cos(2 pi turns) for turns from 0 up, as the Taylor series of a sine within a quarter turn. */
static inline float tq_cos_turns(float turns) {
    float rest = turns - (float)(int)(turns + 0.5F);
    float x = (0.25F - fabsf(rest)) * (float)(2 * M_PI);
    float z = x * x;
    float sum = -1.0F / 39916800.0F;
    sum = sum * z + 1.0F / 362880;
    sum = sum * z - 1.0F / 5040;
    sum = sum * z + 1.0F / 120;
    sum = sum * z - 1.0F / 6;
    return (sum * z + 1) * x;
}

/* Of a positive normal number, to the last bit or two. With x = 2^e m and s = (m - 1) / (m + 1), it
 * is e log 2 + 2 atanh s. */
static inline float tq_log_single(float x) {
    const int32_t root_half = 0x3f3504f3, mantissa_bits = 23;
    int32_t bits;
    float m;
    memcpy(&bits, &x, sizeof bits);
    int32_t exponent = (int32_t)((uint32_t)bits - (uint32_t)root_half) >> mantissa_bits;
    bits = (int32_t)((uint32_t)bits - ((uint32_t)exponent << mantissa_bits));
    memcpy(&m, &bits, sizeof m);
    float s = (m - 1) / (m + 1), z = s * s;
    float sum = (((2.0F / 9 * z + 2.0F / 7) * z + 2.0F / 5) * z + 2.0F / 3) * z + 2;
    return (float)exponent * (float)M_LN2 + sum * s;
}

#endif
