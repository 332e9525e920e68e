/* Replays samples that Python has filtered, and fails unless this build gives the same commands.
 *
 *     self_test [SAMPLES]
 *
 * A line of SAMPLES has: dt, which is 0 at a reset; the positions; the velocities; the nominal
 * command; and then what Python gave: the command and the status.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "iidob_filter.h"

#define TOLERANCE 1e-6

static double microseconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1e6 + now.tv_nsec / 1e3;
}

static int read_numbers(FILE *file, double *numbers, int count) {
  for (int i = 0; i < count; i++)
    if (fscanf(file, "%lf", numbers + i) != 1) return 0;
  return 1;
}

int main(int argc, char **argv) {
  const int n = iidob_joint_count();
  const char *path = argc > 1 ? argv[1] : SAMPLES;
  FILE *file = fopen(path, "r");
  if (!file) {
    perror(path);
    return EXIT_FAILURE;
  }
  iidob_filter *filter = iidob_create();
  if (!filter) {
    fputs("iidob_create failed. If this processor lacks AVX2, build with -DIIDOB_AVX2=OFF.\n", stderr);
    return EXIT_FAILURE;
  }

  double line[4 * n + 2], command[n], furthest = 0, total = 0, longest = 0;
  const double *positions = line + 1, *velocities = positions + n, *nominal = velocities + n;
  const double *expected = nominal + n;
  int samples = 0, wrong = 0;
  for (; read_numbers(file, line, 4 * n + 2); samples++) {
    if (line[0] == 0) iidob_reset(filter);
    const double start = microseconds();
    const int status = iidob_step(filter, line[0], positions, velocities, nominal, command);
    const double taken = microseconds() - start;
    total += taken;
    longest = fmax(longest, taken);

    int same = status == (int)expected[n];
    for (int j = 0; j < n; j++) {
      furthest = fmax(furthest, fabs(command[j] - expected[j]));
      same &= fabs(command[j] - expected[j]) <= TOLERANCE;
    }
    if (!same && !wrong++)
      printf("Sample %d is the first to differ. Its status is %d, and Python's was %d.\n",
             samples + 1, status, (int)expected[n]);
  }
  const int passed = samples > 0 && wrong == 0 && feof(file);
  printf("%s: %d of %d samples differ from Python's. The commands are within %.2g.\n",
         passed ? "Passed" : "FAILED", wrong, samples, furthest);
  printf("A step took %.1f us on average and %.1f us at most, of a period of %.0f us.\n",
         total / samples, longest, 1e6 * iidob_period());
  iidob_destroy(filter);
  fclose(file);
  return passed ? EXIT_SUCCESS : EXIT_FAILURE;
}
