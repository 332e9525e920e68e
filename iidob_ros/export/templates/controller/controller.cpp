// The filter as a chainable ros2_control controller, for Humble, Jazzy and Kilted.

#include <chrono>
#include <mutex>
#include <optional>
#include <stdexcept>
#include <string>
#include <type_traits>
#include <vector>

#include "controller_interface/chainable_controller_interface.hpp"
#include "cycle.hpp"
#include "diagnostic_msgs/msg/diagnostic_array.hpp"
#include "pluginlib/class_list_macros.hpp"
#include "report.hpp"
#include "std_msgs/msg/float64_multi_array.hpp"

// Newer releases prefer another way to export references. This is the one that all of them have.
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"

namespace IIDOB_PACKAGE {
namespace {

// get_optional() has replaced get_value() in the course of Jazzy. Call these with 0.
template <class Handle>
auto value_of(const Handle &handle, int) -> decltype(handle.get_optional().value_or(kNone)) {
  return handle.get_optional().value_or(kNone);
}
template <class Handle>
double value_of(const Handle &handle, long) {
  return handle.get_value();
}

// Humble's set_value() cannot fail, and returns nothing.
template <class Handle>
bool set_value(Handle &handle, double value) {
  if constexpr (std::is_void_v<decltype(handle.set_value(value))>) {
    handle.set_value(value);
    return true;
  } else {
    return handle.set_value(value);
  }
}

}  // namespace

class Controller : public controller_interface::ChainableControllerInterface {
  using Configuration = controller_interface::InterfaceConfiguration;
  using Result = controller_interface::return_type;
  using Transition = controller_interface::CallbackReturn;
  using Clock = std::chrono::steady_clock;
  using Commands = std_msgs::msg::Float64MultiArray;
  using Diagnostics = diagnostic_msgs::msg::DiagnosticArray;

 public:
  // The parameters stay unset unless they are given. They are read when it is configured.
  Transition on_init() override {
    rcl_interfaces::msg::ParameterDescriptor optional;
    optional.dynamic_typing = true;
    for (auto name : {"robot_adds_gravity", "reference_includes_gravity", "reference_timeout"}) {
      if (get_node()->has_parameter(name)) continue;
      get_node()->declare_parameter(name, rclcpp::ParameterValue(), optional);
    }
    return Transition::SUCCESS;
  }

  Configuration command_interface_configuration() const override {
    return interfaces({iidob_interface()});
  }

  Configuration state_interface_configuration() const override {
    std::vector<std::string> kinds{"position"};
    if (kMeasuresVelocity) kinds.push_back("velocity");
    if (cycle_ && cycle_->reads_effort()) kinds.push_back("effort");
    return interfaces(kinds);
  }

  Transition on_configure(const rclcpp_lifecycle::State &) override {
    const auto node = get_node();
    try {
      require_timing();
      cycle_.emplace(options());
    } catch (const std::exception &error) {
      RCLCPP_ERROR(node->get_logger(), "%s", error.what());
      return Transition::FAILURE;
    }
    if (*kLockedJoints) RCLCPP_WARN(node->get_logger(), "%s", kLockedJoints);
    reference_interfaces_.resize(kJoints, kNone);
    deactivated_.reset();
    shared_.status = reported_ = Status();
    subscription_ = node->create_subscription<Commands>(
        "~/commands", rclcpp::SensorDataQoS().keep_last(1),
        [this](const Commands &message) { take(message); });
    publisher_ = rclcpp::create_publisher<Diagnostics>(*node, "/diagnostics", 10);
    timer_ = node->create_wall_timer(std::chrono::milliseconds(500), [this] { publish(); });
    return Transition::SUCCESS;
  }

  // The controller manager also restarts a controller whenever its upstream comes or goes.
  Transition on_activate(const rclcpp_lifecycle::State &) override {
    const bool restarted = deactivated_ && Clock::now() - *deactivated_ <
                                               std::chrono::duration<double>(kStateTimeout);
    if (!restarted && !finite(state().positions)) {
      RCLCPP_ERROR(get_node()->get_logger(), "The joints' positions are not known yet.");
      return Transition::FAILURE;
    }
    if (!restarted) last_time_.reset();
    take_reference();
    stale_topic_ = true;
    write(restarted ? cycle_->resume() : cycle_->take_over(state(), values(command_interfaces_)));
    return Transition::SUCCESS;
  }

  Transition on_deactivate(const rclcpp_lifecycle::State &) override {
    write(cycle_->release());
    deactivated_ = Clock::now();
    return Transition::SUCCESS;
  }

 protected:
  std::vector<hardware_interface::CommandInterface> on_export_reference_interfaces() override {
    std::vector<hardware_interface::CommandInterface> references;
    for (const std::string &name : command_interface_configuration().names) {
      references.emplace_back(get_node()->get_name(), name,
                              &reference_interfaces_[references.size()]);
    }
    return references;
  }

  // The first is Humble's signature, and the second that of the others.
  Result update_reference_from_subscribers() {
    if (std::unique_lock lock{mutex_, std::try_to_lock}) {
      if (!stale_topic_) std::copy_n(shared_.command.begin(), kJoints, reference_interfaces_.begin());
      shared_.command = filled(kNone);
      stale_topic_ = false;
    }
    return Result::OK;
  }
  Result update_reference_from_subscribers(const rclcpp::Time &, const rclcpp::Duration &) {
    return update_reference_from_subscribers();
  }

  // It never returns an error, which Humble only logs and Jazzy answers by letting go of the arm.
  Result update_and_write_commands(const rclcpp::Time &time, const rclcpp::Duration &) override {
    const auto began = Clock::now();
    const std::int64_t now = time.nanoseconds();
    const double elapsed = last_time_ ? 1e-9 * static_cast<double>(now - *last_time_) : 0;
    last_time_ = now;
    write(cycle_->step(elapsed > 0 ? elapsed : iidob_period(), state(), take_reference()));
    Status &status = cycle_->status;
    if (std::unique_lock lock{mutex_, std::try_to_lock}) shared_.status = status;
    const std::chrono::duration<double> taken = Clock::now() - began;
    status.longest_update = std::max(status.longest_update, taken.count());
    return Result::OK;
  }

 private:
  static Configuration interfaces(const std::vector<std::string> &kinds) {
    Configuration wanted{controller_interface::interface_configuration_type::INDIVIDUAL, {}};
    for (const std::string &kind : kinds) {
      for (int j = 0; j < iidob_joint_count(); ++j) {
        wanted.names.push_back(iidob_joint_name(j) + ("/" + kind));
      }
    }
    return wanted;
  }

  template <class Handles>
  static Joints values(const Handles &handles, std::size_t first = 0) {
    Joints joints;
    for (std::size_t j = 0; j < kJoints; ++j) joints[j] = value_of(handles[first + j], 0);
    return joints;
  }

  void require_timing() {
    // On Humble the rate is 0 for a controller that runs at its manager's.
    const unsigned int rate = get_update_rate();
    if (rate && std::abs(rate * iidob_period() - 1) > kRateTolerance) {
      throw std::invalid_argument(
          "update_rate is " + std::to_string(rate) + " Hz, but the config's rate is " +
          std::to_string(std::lround(1 / iidob_period())) + ". Calibrate at the rate in use.");
    }
    if (bool async = false; get_node()->get_parameter("is_async", async) && async) {
      throw std::invalid_argument("is_async would delay the commands. Set it to false.");
    }
  }

  Options options() {
    const auto node = get_node();
    Options given;
    if (!node->get_parameter("robot_adds_gravity", given.robot_adds_gravity) &&
        kInterface == Interface::effort) {
      throw std::invalid_argument(
          "robot_adds_gravity has no default. Set it to true if the robot adds gravity to each "
          "command itself (Franka, UR), or to false if it does not.");
    }
    given.reference_includes_gravity = !given.robot_adds_gravity;
    node->get_parameter("reference_includes_gravity", given.reference_includes_gravity);
    node->get_parameter("reference_timeout", given.reference_timeout);
    if (!(given.reference_timeout > 0 && std::isfinite(given.reference_timeout))) {
      throw std::invalid_argument("reference_timeout must be a finite number of seconds > 0.");
    }
    return given;
  }

  State state() const {
    State state{values(state_interfaces_)};
    if (kMeasuresVelocity) state.velocities = values(state_interfaces_, kJoints);
    if (cycle_->reads_effort()) {
      state.efforts = values(state_interfaces_, state_interfaces_.size() - kJoints);
    }
    return state;
  }

  // Each reference is used up, so that an upstream that has stopped writing shows.
  Joints take_reference() {
    Joints reference;
    std::copy_n(reference_interfaces_.begin(), kJoints, reference.begin());
    std::fill_n(reference_interfaces_.begin(), kJoints, kNone);
    return reference;
  }

  void write(const Joints &command) {
    bool written = true;
    for (std::size_t j = 0; j < kJoints; ++j) written &= set_value(command_interfaces_[j], command[j]);
    cycle_->status.counts[kUnwritten] += !written;
  }

  // These two run outside the real-time thread, which never waits for their lock.
  void take(const Commands &message) {
    const auto node = get_node();
    Joints command = filled(kNone);
    if (message.data.size() == kJoints) std::copy_n(message.data.begin(), kJoints, command.begin());
    if (is_in_chained_mode()) {
      RCLCPP_WARN_THROTTLE(node->get_logger(), steady_, 2000,
                           "A command on the topic was ignored: an upstream controller is active.");
    } else if (!finite(command)) {
      RCLCPP_WARN_THROTTLE(node->get_logger(), steady_, 2000,
                           "A command was rejected: it must be %zu finite numbers.", kJoints);
    } else {
      std::lock_guard lock{mutex_};
      shared_.command = command;
    }
  }

  void publish() {
    const auto node = get_node();
    std::unique_lock lock{mutex_};
    const Status status = shared_.status;
    lock.unlock();
    Diagnostics message;
    message.header.stamp = node->now();
    Diagnostic &diagnostic = message.status.emplace_back(report(status, reported_));
    diagnostic.name = node->get_name();
    publisher_->publish(message);
    if (diagnostic.level != Diagnostic::OK && diagnostic.message != logged_) {
      RCLCPP_WARN(node->get_logger(), "%s", diagnostic.message.c_str());
    }
    reported_ = status;
    logged_ = diagnostic.message;
  }

  std::optional<Cycle> cycle_;
  std::optional<Clock::time_point> deactivated_;
  std::optional<std::int64_t> last_time_;
  bool stale_topic_ = true;  // What waits there came before the activation.

  std::mutex mutex_;
  struct {
    Joints command = filled(kNone);
    Status status;
  } shared_;

  Status reported_;
  std::string logged_;
  rclcpp::Clock steady_{RCL_STEADY_TIME};
  rclcpp::Subscription<Commands>::SharedPtr subscription_;
  rclcpp::Publisher<Diagnostics>::SharedPtr publisher_;
  rclcpp::TimerBase::SharedPtr timer_;
};

}  // namespace IIDOB_PACKAGE

PLUGINLIB_EXPORT_CLASS(IIDOB_PACKAGE::Controller, controller_interface::ChainableControllerInterface)
