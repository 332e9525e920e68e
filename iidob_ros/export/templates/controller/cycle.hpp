// One control cycle around the filter, without ROS. Only the constructor allocates.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <limits>
#include <memory>
#include <stdexcept>

#include "config.hpp"
#include "iidob_filter.h"

namespace IIDOB_PACKAGE {

constexpr double kNone = std::numeric_limits<double>::quiet_NaN();

inline Joints filled(double value) {
  Joints joints;
  joints.fill(value);
  return joints;
}

inline bool finite(const Joints &joints) {
  return std::all_of(joints.begin(), joints.end(), [](double x) { return std::isfinite(x); });
}

// What the status counts. All from kLate on leave the arm without the guarantee.
enum Event {
  kCycle, kFiltered, kHolding, kLate, kBeyondBounds, kRinging, kInfeasible, kSolverFailed,
  kOutside, kBadState, kUnwritten, kEvents
};

struct Status {
  std::array<std::uint64_t, kEvents> counts{};
  double seconds = 0, longest_update = 0;
  double least = kNone;  // the least barrier at present, and its number
  int barrier = 0;
  Joints disturbance{}, error_bound{};
  const char *halted_by = nullptr;  // Why it follows no reference until it is activated again.
};

// As the hardware reports it. What is not measured stays 0.
struct State {
  Joints positions{}, velocities{}, efforts{};
};

// The controller's parameters. The first two matter only for torques.
struct Options {
  bool robot_adds_gravity = false;
  bool reference_includes_gravity = true;
  double reference_timeout = kReferenceTimeout;
};

class Cycle {
 public:
  explicit Cycle(const Options &options)
      : options_(options), filter_(iidob_create(), iidob_destroy) {
    if (!filter_) {
      throw std::runtime_error("No filter: it lacks memory, or was built for another processor.");
    }
  }

  // Go on from what the arm gets now. `left` is what the last controller left in the interfaces.
  const Joints &take_over(const State &state, const Joints &left) {
    observe(state);
    const Joints applied = applied_command(left);
    if (finite(applied)) {
      iidob_take_over(filter_.get(), applied.data());
    } else {
      iidob_reset(filter_.get());
    }
    repeated_for_ = bad_for_ = 0;
    resume();
    return step(iidob_period(), state, filled(kNone));
  }

  // Go on after a change of upstream, with the estimate kept. Hold until a reference comes.
  const Joints &resume() {
    reference_ = filled(kNone);
    status.halted_by = nullptr;
    return command_;
  }

  // The command for the hardware. `reference` is not finite in a cycle that brought no new one.
  const Joints &step(double dt, const State &state, const Joints &reference) {
    const Joints positions = is_frozen(dt, state) ? filled(kNone) : state.positions;
    const double interval = between_samples(dt, state);
    observe(state);
    reference_age_ += dt;
    if (finite(reference)) {
      reference_ = reference;
      reference_age_ = 0;
    }
    const bool follows = finite(reference_) && reference_age_ <= options_.reference_timeout &&
                         !status.halted_by;
    const Joints nominal = plus_gravity(reference_, !options_.reference_includes_gravity);
    const int result = iidob_step(filter_.get(), interval, positions.data(),
                                  kMeasuresVelocity ? state.velocities.data() : nullptr,
                                  follows ? nominal.data() : nullptr, command_.data());
    command_ = plus_gravity(command_, -options_.robot_adds_gravity);
    note(dt, result, follows);
    return command_;
  }

  // What the hardware is left with when no controller follows: gravity, rest or the last position.
  Joints release() const {
    if (kInterface == Interface::position) return command_;
    return plus_gravity({}, !options_.robot_adds_gravity);
  }

  // A robot that adds gravity measures something else than it is commanded.
  bool reads_effort() const { return kMeasuresEffort && !options_.robot_adds_gravity; }

  Status status;

 private:
  // A servo's command that is further from the arm than this is stale, and not being followed.
  static constexpr double kGreatestLag = 0.05;

  Joints applied_command(const Joints &left) const {
    Joints applied = left;
    if (kInterface != Interface::effort) {
      const Joints &measured =
          kInterface == Interface::position ? state_.positions : state_.velocities;
      for (std::size_t j = 0; j < kJoints; ++j) {
        if (!(std::abs(left[j] - measured[j]) <= kGreatestLag)) return filled(kNone);
      }
    } else if (reads_effort()) {
      for (std::size_t j = 0; j < kJoints; ++j) {
        applied[j] = state_.efforts[j] * kEffortScale[j] + kEffortOffset[j];
      }
      if (state_.efforts == Joints{}) return filled(kNone);  // Brakes carry the arm.
    } else if (left == Joints{}) {
      return filled(kNone);  // Controllers write zeros as they leave.
    }
    return plus_gravity(applied, options_.robot_adds_gravity);
  }

  // A robot with a clock of its own samples evenly, however late the host is. The motion tells.
  double between_samples(double dt, const State &state) const {
    double excess = 0;  // of the squared misfit with the host's time, over that with a period
    for (std::size_t j = 0; j < kJoints; ++j) {
      const double moved = state.positions[j] - state_.positions[j];
      const double speed = (state.velocities[j] + state_.velocities[j]) / 2;
      excess += std::pow(moved - speed * dt, 2) - std::pow(moved - speed * iidob_period(), 2);
    }
    return excess > 0 ? iidob_period() : dt;
  }

  // Whether the state is that of a moving arm, and has long stopped changing.
  bool is_frozen(double dt, const State &state) {
    const bool moving = std::any_of(state.velocities.begin(), state.velocities.end(),
                                    [](double speed) { return std::abs(speed) >= kMoving; });
    const bool same = state.positions == state_.positions && state.velocities == state_.velocities;
    repeated_for_ = moving && same ? repeated_for_ + dt : 0;
    return repeated_for_ > kLongestRepeat;
  }

  void observe(const State &state) {
    state_ = state;
    Joints gravity = filled(kNone);
    if (finite(state.positions)) iidob_gravity(filter_.get(), state.positions.data(), gravity.data());
    if (finite(gravity)) gravity_ = gravity;
  }

  Joints plus_gravity(Joints torques, int times) const {
    for (std::size_t j = 0; j < kJoints; ++j) torques[j] += times * gravity_[j];
    return torques;
  }

  void note(double dt, int result, bool follows) {
    const int flags = iidob_flags(filter_.get());
    auto &counts = status.counts;
    counts[kCycle] += 1;
    counts[kFiltered] += result == IIDOB_FILTERED;
    counts[kHolding] += !follows;
    counts[kLate] += dt > kLongestPeriod;
    counts[kBeyondBounds] += (flags & (IIDOB_BEYOND_SIZE | IIDOB_BEYOND_RATE)) != 0;
    counts[kRinging] += (flags & IIDOB_RINGING) != 0;
    counts[kInfeasible] += result == IIDOB_INFEASIBLE;
    counts[kSolverFailed] += result == IIDOB_SOLVER_FAILED;
    counts[kOutside] += (flags & IIDOB_OUTSIDE) != 0;
    counts[kBadState] += result == IIDOB_BAD_STATE;
    // After a long failure the upstream has run on, and the arm must not leap after it.
    bad_for_ = result == IIDOB_BAD_STATE ? bad_for_ + dt : 0;
    if (bad_for_ > kStateTimeout) status.halted_by = "The joint states failed.";
    if (flags & IIDOB_RINGING) status.halted_by = "The arm oscillated.";
    status.seconds += dt;
    status.least = iidob_least_barrier(filter_.get(), &status.barrier);
    iidob_estimate(filter_.get(), status.disturbance.data(), status.error_bound.data());
  }

  Options options_;
  std::unique_ptr<iidob_filter, void (*)(iidob_filter *)> filter_;
  double reference_age_ = 0, repeated_for_ = 0, bad_for_ = 0;
  State state_;
  Joints gravity_{}, command_{}, reference_ = filled(kNone);
};

}  // namespace IIDOB_PACKAGE
