/* The safety filter of one config: observer, disturbance filter and QP behind one step.
 *
 * Numbers are in SI units, and arrays have one for each joint, in the order of iidob_joint_name().
 * A torque is the whole torque, gravity included. Only iidob_create allocates, and nothing locks,
 * reads or writes a file. A filter belongs to one thread at a time; filters share nothing.
 */
#ifndef IIDOB_FILTER_H
#define IIDOB_FILTER_H

#ifdef __cplusplus
extern "C" {
#endif
#ifdef __GNUC__
#pragma GCC visibility push(default)
#endif

typedef struct iidob_filter iidob_filter;

/* What iidob_step returns. The command is always finite and inside the limits of the command. */
enum {
  IIDOB_BAD_NOMINAL = -2,  /* The nominal command is missing or not finite. The command brakes. */
  IIDOB_BAD_STATE = -1,    /* The state or dt cannot be used. The command brakes without them. */
  IIDOB_NOMINAL = 0,       /* The nominal command was safe. */
  IIDOB_FILTERED = 1,      /* The nearest safe command. */
  IIDOB_SOLVER_FAILED = 2, /* The step reached a cap on its work. The command brakes. */
  IIDOB_INFEASIBLE = 3     /* No command is safe. The command brakes. */
};

/* The bits of iidob_flags. While one is set, the guarantee does not hold. */
enum {
  IIDOB_OUTSIDE = 1,      /* A barrier is negative. */
  IIDOB_BEYOND_SIZE = 2,  /* The disturbance is larger than its bound. */
  IIDOB_BEYOND_RATE = 4,  /* It changes faster than its bound. */
  IIDOB_RINGING = 8       /* The arm oscillates. */
};

/* NULL without memory, or on a processor that lacks the AVX2 which the build was told to use. */
iidob_filter *iidob_create(void);
void iidob_destroy(iidob_filter *filter);

/* Forget the past. The next command starts from the measured pose, from rest, or from the gravity
 * torque, for an arm that takes positions, velocities or torques. */
void iidob_reset(iidob_filter *filter);

/* The same, for an arm that is following `command`: the next one starts from there. */
void iidob_take_over(iidob_filter *filter, const double *command);

/* Write the safe command for a sample taken `dt` seconds after the last, and take it that the
 * command is sent. With NULL for `velocities`, they are differenced from the positions.
 *
 * With NULL for `nominal`, or one that is not finite, the arm brakes and then holds its pose,
 * inside the barriers, for as long as that lasts. It does the same with a `dt` or velocities that are
 * of no use. Without positions it brakes blindly, on the state that its model expects. A torque
 * then ends at the model's gravity, which opposes no push or payload.
 *
 * If the very first positions are of no use, the command is finite but need not suit the arm, unless
 * iidob_take_over was called. */
int iidob_step(iidob_filter *filter, double dt, const double *positions, const double *velocities,
               const double *nominal, double *command);

/* The config. */
int iidob_joint_count(void);
const char *iidob_joint_name(int joint); /* NULL past the last */
const char *iidob_interface(void);       /* "effort", "position" or "velocity" */
double iidob_period(void);
int iidob_barrier_count(void);
const char *iidob_barrier_name(int barrier); /* NULL past the last */

/* The model's gravity torque, for a robot that adds its own. Zeros unless it takes torques. */
void iidob_gravity(iidob_filter *filter, const double *positions, double *torques);

/* The last sample whose state could be used. */
int iidob_flags(const iidob_filter *filter);
/* The estimate of each joint's disturbance, and the bound on its error, in the unit of a command.
 * Either may be NULL. */
void iidob_estimate(const iidob_filter *filter, double *disturbance, double *error_bound);
/* The least barrier's value. Its number goes to `barrier`, unless that is NULL. */
double iidob_least_barrier(const iidob_filter *filter, int *barrier);

#ifdef __GNUC__
#pragma GCC visibility pop
#endif
#ifdef __cplusplus
}
#endif
#endif
