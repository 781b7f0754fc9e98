// The hive's clock, which is the host's own unless a simulator or a replay drives it.
#pragma once

#include "core.hpp"

namespace hivesync {

// The hive's clock at one moment.
struct ClockState {
  std::chrono::nanoseconds now{};
  // It passes as the clock does, but never jumps. Only differences mean anything.
  std::chrono::nanoseconds steady{};
  bool is_simulated = false;
};

// How far a peer's hivesync::now() is ahead of this host's. It does not apply to source times of
// any other clock, such as a sensor's or a simulation's.
struct ClockOffset {
  std::chrono::nanoseconds offset{};
  // The most by which the offset can be wrong, either way.
  std::chrono::nanoseconds uncertainty{};

  std::chrono::nanoseconds to_local(std::chrono::nanoseconds peer) const { return peer - offset; }
  std::chrono::nanoseconds to_peer(std::chrono::nanoseconds local) const { return local + offset; }
};

// Paces a loop on the hive's clock. Each cycle is due a whole number of periods after the start, so
// lateness never adds up.
class Timer : public detail::Handle<hivesync_timer, hivesync_timer_close> {
 public:
  Timer(hivesync_node *node, Timeout period) : Handle(open(hivesync_timer_open, node, period.ns)) {}

  // Waits for the next cycle, and gives how many were skipped because the caller was late.
  uint64_t wait() { return wait(forever).value(); }

  // The time-out is in real time. After it, the next call waits for the same cycle.
  std::optional<uint64_t> wait(Timeout timeout) {
    uint64_t skipped;
    if (!detail::succeeds(hivesync_timer_wait(raw(), timeout.ns, &skipped))) return {};
    return skipped;
  }
};

// Drives the clock of every node in the hive, which is back on real time when this is destroyed.
class SimulatedClock
    : public detail::Handle<hivesync_simulated_clock, hivesync_simulated_clock_close> {
 public:
  SimulatedClock(hivesync_node *node, std::chrono::nanoseconds time)
      : Handle(open(hivesync_simulated_clock_open, node, time.count())) {}

  // Moves the clock forward to this time, where it then stands still. In lock-step, the consumers
  // first finish with what has been written, and then with each of their timers on the way. It
  // fails as settle() does; call it again to go on.
  bool advance_to(std::chrono::nanoseconds time, Timeout timeout = forever) {
    return detail::succeeds(hivesync_simulated_clock_advance_to(raw(), time.count(), timeout.ns));
  }

  // Moves the clock forward to `from`, and lets it run on by itself, `speed` times faster than real
  // time, up to `until`. It returns at once, and waits for no consumer.
  void run(std::chrono::nanoseconds from, std::chrono::nanoseconds until, double speed) {
    detail::check(hivesync_simulated_clock_run(raw(), from.count(), until.count(), speed));
  }

  void stop() { detail::check(hivesync_simulated_clock_stop(raw())); }

  // Sets the clock to any time. No time passes: ticks get no older, and timers come no closer.
  void jump_to(std::chrono::nanoseconds time) {
    detail::check(hivesync_simulated_clock_jump_to(raw(), time.count()));
  }

  // Makes the clock wait for the node of this name, which need not have joined yet.
  void lock_step(const std::string &consumer) {
    detail::check(hivesync_simulated_clock_lock_step(raw(), consumer.c_str()));
  }

  // Waits until every consumer has joined, and has finished with what has been written. It gives
  // false after the time-out, and throws once for a consumer that has left or died.
  bool settle(Timeout timeout = forever) {
    return detail::succeeds(hivesync_simulated_clock_settle(raw(), timeout.ns));
  }

  // After a time-out: the consumer that has not joined, or has not finished.
  std::string awaited() { return hivesync_simulated_clock_awaited(raw()); }
};

}  // namespace hivesync
