/* The least-distance problem: minimise |y|^2 subject to rows y + slack >= 0. */
#ifndef IIDOB_SOLVER_H
#define IIDOB_SOLVER_H

typedef struct solver solver;
typedef enum { ANSWERED, NO_ANSWER, FAILED } answer;

/* For INPUTS variables and up to ROW_COUNT rows. NULL without memory. */
solver *solver_create(void);
void solver_destroy(solver *s);

/* `y` is of use only if the result is ANSWERED. */
answer solver_solve(solver *s, double *rows, double *slack, int count, double *y);

/* Whether `y` is finite and satisfies every row. */
int meets(const double *rows, const double *slack, int count, const double *y);

double dot(const double *row, const double *y);

#endif
