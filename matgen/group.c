#include "matgen/group.h"

#include <math.h>
#include <stdio.h>

enum { QUARTER_TURN = 1, HALF_TURN = 2, MIRROR = 4 };

/* A mirror reverses the turns that pass through it. */
int tq_group_compose(int g, int h) {
    return ((g + (g & MIRROR ? -h : h)) & 3) | ((g ^ h) & MIRROR);
}

bool tq_is_group(unsigned mask) {
    for (int g = 0; g < TQ_ELEMENTS; g++)
        for (int h = 0; h < TQ_ELEMENTS; h++)
            if (tq_group_has(mask, g) && tq_group_has(mask, h) &&
                !tq_group_has(mask, tq_group_compose(g, h)))
                return false;
    return tq_group_has(mask, 0) && mask <= TQ_FULL_GROUP;
}

const char *tq_group_name(unsigned group) {
    switch (tq_group_order(group)) {
    case 8:
        return "D4";
    case 4:
        return tq_group_has(group, QUARTER_TURN) ? "C4" : "D2";
    case 2:
        return tq_group_has(group, HALF_TURN) ? "C2" : "mirror";
    default:
        return "none";
    }
}

void tq_group_move(int g, int64_t point[2]) {
    int64_t x = g & MIRROR ? -point[0] : point[0], y = point[1];
    const int64_t turned[] = {x, -y, -x, y};
    point[0] = turned[g & 3];
    point[1] = turned[(g + 3) & 3];
}

int64_t tq_pixel_image(int g, int64_t size, int64_t pixel) {
    int64_t row = (uint32_t)pixel / (uint32_t)size; /* older Intel cores divide 64 bits slowly */
    int64_t point[] = {2 * (pixel - row * size) + 1 - size, size - 1 - 2 * row};
    tq_group_move(g, point);
    return (size - 1 - point[1]) / 2 * size + (point[0] + size - 1) / 2;
}

/* Whether "-1 on these elements, +1 on the others" respects the group's product. */
static bool is_character(unsigned group, unsigned negative) {
    for (int g = 0; g < TQ_ELEMENTS; g++)
        for (int h = 0; h < TQ_ELEMENTS; h++)
            if (tq_group_has(group, g) && tq_group_has(group, h) &&
                (tq_group_has(negative, g) != tq_group_has(negative, h)) !=
                    tq_group_has(negative, tq_group_compose(g, h)))
                return false;
    return (negative & ~group) == 0;
}

/* With a quarter turn, the group's own action on the plane is irreducible. Without mirrors it is a
 * complex character in real form, whose two components are not two copies of one problem. */
static tq_irrep plane_irrep(unsigned group) {
    tq_irrep irrep = {.name = "E", .dimension = 2, .parts = group == TQ_FULL_GROUP ? 2 : 1};
    for (int g = 0; g < TQ_ELEMENTS; g++)
        for (int col = 0; col < 2; col++) {
            int64_t point[] = {col == 0, col == 1};
            tq_group_move(g, point);
            irrep.rho[g][0][col] = (double)point[0];
            irrep.rho[g][1][col] = (double)point[1];
        }
    return irrep;
}

int tq_group_irreps(unsigned group, tq_irrep irrep[TQ_MOST_IRREPS]) {
    static const char *const names[] = {"A", "B1", "B2", "B3"};
    int count = 0;
    for (unsigned negative = 0; negative <= TQ_FULL_GROUP && count < TQ_COUNT(names); negative++) {
        if (!is_character(group, negative))
            continue;
        irrep[count] = (tq_irrep){.dimension = 1, .parts = 1};
        snprintf(irrep[count].name, sizeof irrep->name, "%s", names[count]);
        for (int g = 0; g < TQ_ELEMENTS; g++)
            irrep[count].rho[g][0][0] = tq_group_has(negative, g) ? -1 : 1;
        count++;
    }
    if (tq_group_has(group, QUARTER_TURN))
        irrep[count++] = plane_irrep(group);
    return count;
}

/* The mean of rho(h) projects onto the fixed vectors, and its trace counts them. */
tq_fixed_vectors tq_irrep_fixed(const tq_irrep *irrep, unsigned stabiliser) {
    double p[2][2] = {{0}};
    for (int h = 0; h < TQ_ELEMENTS; h++)
        for (int k = 0; k < 4 && tq_group_has(stabiliser, h); k++)
            p[k / 2][k % 2] += irrep->rho[h][k / 2][k % 2] / tq_group_order(stabiliser);
    tq_fixed_vectors fixed = {(int)lround(p[0][0] + p[1][1]), {{1, 0}, {0, 1}}};
    if (fixed.count == 1) {
        int col = p[0][0] == 0;
        for (int k = 0; k < 2; k++)
            fixed.v[0][k] = p[k][col] / sqrt(p[col][col]);
    }
    return fixed;
}

double tq_group_gain(unsigned group) {
    tq_irrep irrep[TQ_MOST_IRREPS];
    double cost = 0;
    for (int k = tq_group_irreps(group, irrep); k-- > 0;)
        cost += pow((double)irrep[k].dimension / tq_group_order(group), 3);
    return 1 / cost;
}
