// A simulated mobile manipulator at 1 kHz. It follows the planner's goal, and holds still while
// that is stale. Its gains can be tuned while it runs. It takes all its time from the hive's clock,
// so a replay of its goals in lock-step gives the same states at any speed.
#include <algorithm>
#include <cmath>
#include <hivesync.hpp>
#include <iostream>

using namespace std::chrono_literals;

enum class Mode { Holding, Driving, Reaching, Arrived };
HIVESYNC_VARIANTS(Mode, Mode::Holding, Mode::Driving, Mode::Reaching, Mode::Arrived)

struct Base {
  double x = 0;
  double speed = 0;
};
HIVESYNC_FIELDS(Base, x | unit("m") | description("Along the shelf."), speed | unit("m/s"))

struct Arm {
  std::array<double, 2> angles{};
  hivesync::Pose tool;
};
HIVESYNC_FIELDS(Arm, angles | unit("rad") | description("The shoulder and the elbow."), tool)

struct State {
  Mode mode = Mode::Holding;
  std::string status;
  Base base;
  Arm arm;
};
HIVESYNC_FIELDS(State, mode, status | max_len(64), base, arm)

struct Goal {
  std::string label;
  double x = 0;
  std::array<double, 2> angles{};
};
HIVESYNC_FIELDS(Goal, label, x | unit("m"), angles | unit("rad"))

constexpr auto PERIOD = 1ms;
constexpr double SECONDS = std::chrono::duration<double>(PERIOD).count();
constexpr double LINK = 0.4;  // metres
constexpr double TOLERANCE = 0.005;

// Moves the base to the goal, and then the arm.
static Mode follow(const Goal &goal, double kp, double max_speed, State &state) {
  if (std::abs(goal.x - state.base.x) > TOLERANCE) {
    state.base.speed = std::clamp(kp * (goal.x - state.base.x), -max_speed, max_speed);
    state.base.x += state.base.speed * SECONDS;
    return Mode::Driving;
  }
  bool has_arrived = true;
  for (size_t joint = 0; joint < goal.angles.size(); joint++) {
    const double error = goal.angles[joint] - state.arm.angles[joint];
    state.arm.angles[joint] += kp * error * SECONDS;
    has_arrived &= std::abs(error) < TOLERANCE;
  }
  return has_arrived ? Mode::Arrived : Mode::Reaching;
}

static hivesync::Point tool_position(const State &state) {
  const auto [shoulder, elbow] = state.arm.angles;
  return {state.base.x, LINK * (std::cos(shoulder) + std::cos(shoulder + elbow)),
          LINK * (std::sin(shoulder) + std::sin(shoulder + elbow))};
}

static void control() {
  hivesync::NodeOptions options;
  options.capture = true;  // so that a recording shows who has stopped it
  hivesync::Node node("controller", options);
  auto kp = node.param("kp", 10.0)
                .range(1, 200)
                .unit("1/s")
                .description("The position gain.")
                .persist()
                .declare();
  auto max_speed = node.param("max_speed", 0.5).range(0, 3).unit("m/s").persist().declare();
  auto states = node.writer<State>("arm/state");
  auto goals = node.reader<Goal>("arm/goal");
  auto inbox = node.inbox();

  State state;
  Goal goal;
  auto timer = node.timer(PERIOD);
  for (;;) {
    timer.wait();
    state.base.speed = 0;
    if (goals.latest_into(goal, 200ms)) {
      state.mode = follow(goal, kp.get(), max_speed.get(), state);
      state.status.assign("fetching the ").append(goal.label);
    } else {
      state.mode = Mode::Holding;
      state.status = "no fresh goal";
    }
    state.arm.tool.position = tool_position(state);
    states.write(state);

    if (const auto message = inbox.recv(hivesync::no_wait); message && message->payload == "stop") {
      std::cout << "controller: stopped by " << message->sender_name << '\n';
      return;
    }
  }
}

int main() {
  try {
    control();
  } catch (const hivesync::Error &error) {
    std::cerr << "controller: " << error.what() << '\n';
    return 1;
  }
}
