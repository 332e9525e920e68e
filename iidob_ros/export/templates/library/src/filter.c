/* One step, as in policy/shield.py of iidob_ros; and braking where that would raise an error. */
#include <stdlib.h>
#include <string.h>

#include "iidob_filter.h"
#include "solution.h"

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "With -ffast-math or -Ofast the filter cannot tell when a number is not finite."
#endif

struct iidob_filter {
  iidob_buffers buffers;
  solution solution;
  int started;    /* there is an estimate */
  int commanded;  /* there is a last command */
  int takes_over; /* the next sample starts afresh, but from that command */
  int decided;    /* this step has a command from the measured positions */
  int flags, least_name;
  double least;
  double blind; /* seconds since the last step that had one */
};

static void copy(double *to, const double *from) { memmove(to, from, INPUTS * sizeof(double)); }

static int is_finite(const double *numbers) {
  for (int j = 0; numbers && j < INPUTS; j++)
    if (!isfinite(numbers[j])) return 0;
  return numbers != NULL;
}

static double *last_command(iidob_buffers *b) { return COMMANDS(b) + INPUTS; }

static void send(iidob_buffers *b, const double *command) {
  copy(COMMANDS(b), last_command(b));
  copy(last_command(b), command);
  copy(SENT(b), command);
}

static const double *holding_at(iidob_buffers *b, const double *positions) {
  copy(POSE(b), positions);
  run_pose(b);
  return HOLDING(b);
}

/* Give the observer a sample. False if it cannot use it, which then changes nothing. */
static int observe(iidob_filter *f, double dt, const double *positions, const double *velocities) {
  iidob_buffers *b = &f->buffers;
  *DT(b) = dt;
  copy(POSITIONS(b), positions);
  *MEASURED(b) = velocities != NULL;
  if (velocities) copy(VELOCITIES(b), velocities);
  run_intake(b);
  run_observe(b);
  for (int j = 0; j < INPUTS; j++)
    if (ABSURD(b)[j]) return 0;
  if (!*OBSERVED(b) || !*SMOOTHED(b)) return 0;
  run_keep_estimate(b);
  return f->started = 1;
}

/* The status of the command for the last estimate. Without a `nominal`, it brakes and holds. */
static int decide(iidob_filter *f, const double *nominal) {
  iidob_buffers *b = &f->buffers;
  if (nominal)
    copy(NOMINAL(b), nominal);
  else
    run_hold(b);
  *LATCHED(b) = !nominal;
  const int status = solution_find(&f->solution);
  if (status == NO_COMMAND) return status;
  run_keep_command(b);
#if REMEMBERS
  pair_rows_remember(&f->solution.pairs, b);
#endif
  send(b, COMMAND(b));
  return status;
}

static void take_least(iidob_filter *f, const double *values, const int64_t *names, int count) {
  for (int i = 0; i < count; i++)
    if (values[i] < f->least) {
      f->least = values[i];
      f->least_name = (int)names[i];
    }
}

static void monitor(iidob_filter *f) {
  iidob_buffers *b = &f->buffers;
  const double *estimate = ESTIMATE(b);
  memcpy(REPORTED(b), estimate, ESTIMATE_SIZE * sizeof(double));
  f->least = INFINITY;
  take_least(f, VALUES(b), OWN_NAMES, LIMITS_START - OWN_START);
#if PAIRS
  run_gaps(b);
  take_least(f, GAPS(b), PAIR_NAMES, PAIRS);
#endif
  f->flags = (f->least < 0) * IIDOB_OUTSIDE | (estimate[SIZE_RATIO] > 1) * IIDOB_BEYOND_SIZE |
             (estimate[RATE_RATIO] > 1) * IIDOB_BEYOND_RATE |
             (estimate[RINGING_RATIO] >= 1) * IIDOB_RINGING;
}

static int step_with_positions(iidob_filter *f, double dt, const double *positions,
                               const double *velocities, const double *nominal) {
  iidob_buffers *b = &f->buffers;
  const int timed = (dt > 0 && dt < INFINITY) || (dt == 0 && !f->started);
  const int sound = timed && (!velocities || !MEASURES_VELOCITY || is_finite(velocities));
  const int restarts = !f->started || f->takes_over || (timed && dt > RESET_GAP);
  if (restarts && !f->takes_over) copy(SENT(b), holding_at(b, positions));
  if (!MEASURES_VELOCITY || !is_finite(velocities)) velocities = NULL;
  if (!observe(f, restarts ? 0 : timed ? dt : PERIOD, positions, velocities)) {
    copy(SENT(b), last_command(b));
    return IIDOB_BAD_STATE;
  }
  if (restarts) {
    copy(last_command(b), SENT(b));
    copy(COMMANDS(b), SENT(b));
    *LATCHED(b) = 0;
  }
  f->commanded = 1;
  f->takes_over = 0;

  const int follows = sound && is_finite(nominal), status = decide(f, follows ? nominal : NULL);
  if (status == NO_COMMAND) return IIDOB_BAD_STATE;
  monitor(f);
  f->decided = 1;
  f->blind = 0;
  return !sound ? IIDOB_BAD_STATE : follows ? status : IIDOB_BAD_NOMINAL;
}

/* Brake on the state that the model expects. Before any sample, hold as far as the pose is known. */
static void step_blindly(iidob_filter *f, const double *positions) {
  iidob_buffers *b = &f->buffers;
  if (!f->commanded) {
    double pose[INPUTS];
    for (int j = 0; j < INPUTS; j++)
      pose[j] = positions && isfinite(positions[j]) ? positions[j] : START[j];
    if (!is_finite(holding_at(b, pose))) holding_at(b, START);
    copy(last_command(b), HOLDING(b));
    return;
  }
  f->blind += PERIOD;
  f->takes_over |= f->blind > RESET_GAP;
  if (!f->started) return;
  if (f->blind <= GUESS_FOR) {
    *DT(b) = PERIOD;
    run_intake(b); /* for the command that is in effect */
    run_hold(b);
    if (observe(f, PERIOD, GUESS(b), GUESS(b) + INPUTS) && decide(f, NULL) != NO_COMMAND) return;
  }
  copy(PREVIOUS(b), last_command(b));
  run_coast(b);
  send(b, LAST_RESORT(b));
  f->takes_over = 1;
}

int iidob_step(iidob_filter *f, double dt, const double *positions, const double *velocities,
               const double *nominal, double *command) {
  int status = IIDOB_BAD_STATE;
  f->decided = 0;
  if (is_finite(positions)) status = step_with_positions(f, dt, positions, velocities, nominal);
  if (!f->decided) step_blindly(f, positions);
  copy(command, last_command(&f->buffers));
  return status;
}

iidob_filter *iidob_create(void) {
#ifdef IIDOB_AVX2
  if (!__builtin_cpu_supports("avx2")) return NULL;
#endif
  iidob_filter *f = calloc(1, sizeof *f);
  if (!f || !(f->solution.solver = solver_create())) {
    free(f);
    return NULL;
  }
  f->solution.buffers = &f->buffers;
  iidob_reset(f);
  return f;
}

void iidob_destroy(iidob_filter *f) {
  if (f) solver_destroy(f->solution.solver);
  free(f);
}

void iidob_reset(iidob_filter *f) {
  run_initial(&f->buffers);
  f->started = f->commanded = f->takes_over = f->flags = f->least_name = 0;
  f->least = NAN;
  f->blind = 0;
}

void iidob_take_over(iidob_filter *f, const double *command) {
  iidob_reset(f);
  if (!is_finite(command)) return;
  send(&f->buffers, command);
  f->commanded = f->takes_over = 1;
}

void iidob_gravity(iidob_filter *f, const double *positions, double *torques) {
  holding_at(&f->buffers, positions);
  copy(torques, GRAVITY(&f->buffers));
}

int iidob_flags(const iidob_filter *f) { return f->flags; }

void iidob_estimate(const iidob_filter *f, double *disturbance, double *error_bound) {
  iidob_buffers *b = f->solution.buffers;
  run_report(b);
  if (disturbance) copy(disturbance, DISTURBANCE(b));
  if (error_bound) copy(error_bound, ERROR_BOUND(b));
}

double iidob_least_barrier(const iidob_filter *f, int *barrier) {
  if (barrier) *barrier = f->least_name;
  return f->least;
}
