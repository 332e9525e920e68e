// The status in words, as /diagnostics has it.
#pragma once

#include <string>

#include "cycle.hpp"
#include "diagnostic_msgs/msg/diagnostic_status.hpp"

namespace IIDOB_PACKAGE {

using Diagnostic = diagnostic_msgs::msg::DiagnosticStatus;

struct Wording {
  const char *key;
  std::uint8_t level;
  const char *sentence;
};

// One for each Event. The last that has happened gives the message.
constexpr std::array<Wording, kEvents> kWordings{{
    {"cycles", Diagnostic::OK, "Following the reference."},
    {"filtered cycles", Diagnostic::OK, "Changing the reference, to keep the limits."},
    {"cycles without a reference", Diagnostic::OK, "Holding the arm, for want of a reference."},
    {"late cycles", Diagnostic::WARN, "Not protected: a cycle was later than sensor.jitter allows."},
    {"cycles beyond the bounds", Diagnostic::WARN,
     "Not protected: the disturbance is beyond the config's bounds."},
    {"ringing cycles", Diagnostic::ERROR, "Not protected: the arm oscillates. Calibrate it again."},
    {"infeasible cycles", Diagnostic::WARN, "Not protected: no command was safe, so it braked."},
    {"solver failures", Diagnostic::WARN, "Not protected: the solver gave up, so it braked."},
    {"cycles outside", Diagnostic::ERROR, "Not protected: the arm is beyond a barrier."},
    {"bad states", Diagnostic::ERROR,
     "Not protected: the joint states are frozen or not finite, so it brakes without them."},
    {"unwritten commands", Diagnostic::ERROR, "Not protected: a command could not be written."},
}};

// The level and the message are about the time since `before`. The counts are totals.
inline Diagnostic report(const Status &now, const Status &before) {
  Diagnostic out;
  const auto say = [&](std::uint8_t level, const std::string &sentence) {
    if (level < out.level) return;
    out.level = level;
    out.message = sentence;
  };
  const auto add = [&](const std::string &key, const std::string &value) {
    out.values.emplace_back();
    out.values.back().key = key;
    out.values.back().value = value;
  };
  say(Diagnostic::OK, "No cycle has run since the last report.");
  for (std::size_t event = 0; event < kEvents; ++event) {
    const Wording &wording = kWordings[event];
    if (now.counts[event] > before.counts[event]) say(wording.level, wording.sentence);
    add(wording.key, std::to_string(now.counts[event]));
  }
  const auto cycles = static_cast<double>(now.counts[kCycle] - before.counts[kCycle]);
  const double rate = cycles / (now.seconds - before.seconds);
  if (std::abs(rate * iidob_period() - 1) > kRateTolerance) {
    say(Diagnostic::WARN, "Not protected: the cycles do not come at the config's rate.");
  }
  if (*kStandingReason) say(Diagnostic::WARN, std::string("Not protected: ") + kStandingReason);
  if (now.halted_by && out.level < Diagnostic::ERROR) {
    say(Diagnostic::ERROR, now.halted_by + std::string(" Holding until it is activated again."));
  }
  add("rate (Hz)", std::to_string(rate));
  add("longest update (ms)", std::to_string(1e3 * now.longest_update));
  const char *barrier = iidob_barrier_name(now.barrier);
  add("least barrier", std::to_string(now.least));
  add("least barrier's name", barrier ? barrier : "");
  for (std::size_t j = 0; j < kJoints; ++j) {
    const std::string joint = iidob_joint_name(static_cast<int>(j));
    add("disturbance of " + joint, std::to_string(now.disturbance[j]));
    add("error bound of " + joint, std::to_string(now.error_bound[j]));
  }
  return out;
}

}  // namespace IIDOB_PACKAGE
