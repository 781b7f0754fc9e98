// A simulated arm at 1 kHz. It follows the planner's goal, and holds still while that is stale.
#include <hivesync.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <iostream>
#include <memory>
#include <stdexcept>
#include <string_view>
#include <thread>

using namespace std::chrono_literals;

constexpr size_t JOINTS = 3;
constexpr auto PERIOD = 1ms;
constexpr double MAX_STEP = 0.004;  // radians in a period
constexpr uint64_t STALE_NS = 200'000'000;

static void check(hivesync_status status) {
  if (status != HIVESYNC_OK) throw std::runtime_error(hivesync_last_error());
}

// Opens a handle that closes itself.
template <class Handle, class Open, class... Arguments>
static auto own(void (*close)(Handle *), Open open, Arguments... arguments) {
  Handle *handle;
  check(open(arguments..., &handle));
  return std::unique_ptr<Handle, void (*)(Handle *)>(handle, close);
}

static void control() {
  const hivesync_field_spec spec{"angles", HIVESYNC_F64, JOINTS, 0, false};
  auto node = own(hivesync_node_close, hivesync_node_join, "controller", nullptr);
  auto joints = own(hivesync_writer_close, hivesync_writer_open, node.get(), "arm/joints", &spec, 1);
  auto goals = own(hivesync_reader_close, hivesync_reader_open, node.get(), "arm/goal");
  auto inbox = own(hivesync_inbox_close, hivesync_inbox_open, node.get());
  hivesync_field measured, wanted;
  check(hivesync_writer_field(joints.get(), &spec, &measured));
  check(hivesync_reader_field(goals.get(), &spec, &wanted));

  std::array<double, JOINTS> angles{};
  for (auto due = std::chrono::steady_clock::now();; std::this_thread::sleep_until(due += PERIOD)) {
    auto goal = angles;
    hivesync_tick tick;
    if (auto status = hivesync_reader_latest(goals.get(), &tick); status != HIVESYNC_NO_TICK) {
      check(status);
      if (hivesync_now_ns() - tick.committed_ns < STALE_NS) {
        check(hivesync_reader_get_f64(goals.get(), wanted, goal.data(), JOINTS));
      }
    }
    for (size_t joint = 0; joint < JOINTS; joint++) {
      angles[joint] = std::clamp(goal[joint], angles[joint] - MAX_STEP, angles[joint] + MAX_STEP);
    }
    check(hivesync_writer_set_f64(joints.get(), measured, angles.data(), JOINTS));
    check(hivesync_writer_commit(joints.get()));

    hivesync_message message;
    if (auto status = hivesync_inbox_recv(inbox.get(), 0, &message); status != HIVESYNC_TIMED_OUT) {
      check(status);
      if (std::string_view(reinterpret_cast<const char *>(message.payload), message.len) == "stop") {
        std::cout << "controller: stopped by " << message.sender_name << '\n';
        return;
      }
    }
  }
}

int main() {
  try {
    control();
  } catch (const std::exception &error) {
    std::cerr << "controller: " << error.what() << '\n';
    return 1;
  }
}
