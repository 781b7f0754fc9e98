// Joining a hive, and opening all else.
#pragma once

#include <algorithm>

#include "bulk.hpp"
#include "clock.hpp"
#include "discovery.hpp"
#include "events.hpp"
#include "messages.hpp"
#include "params.hpp"
#include "tables.hpp"
#include "topics.hpp"

namespace hivesync {

enum class WaitMode : uint32_t {
  SpinThenSleep = HIVESYNC_SPIN_THEN_SLEEP,
  Spin = HIVESYNC_SPIN,
  Sleep = HIVESYNC_SLEEP,
};

// What is left empty or zero has its default. hivesync.h explains each.
struct NodeOptions {
  std::string hive;
  std::string group;
  std::string key_file;
  WaitMode wait_mode = WaitMode::SpinThenSleep;
  size_t lane_bytes = 0;
  size_t topic_bytes = 0;
  bool requests = false;
  std::vector<std::string> capabilities;
  std::vector<std::string> contacts;
  Timeout liveness_interval = no_wait;
  std::string state_directory;
  bool capture = false;
};

// Waits until any of several sources has something to read.
class Waiter : public detail::Handle<hivesync_waiter, hivesync_waiter_close> {
 public:
  explicit Waiter(hivesync_node *node) : Handle(open(hivesync_waiter_open, node)) {}

  // Gives the index of a source that is ready: `wait(1s, reader, inbox)`.
  template <class... Sources>
  std::optional<size_t> wait(Timeout timeout, Sources &...sources) {
    const hivesync_any_source all[] = {sources.source()...};
    size_t ready;
    const auto status =
        hivesync_waiter_wait_any(raw(), all, sizeof...(sources), timeout.ns, &ready);
    if (!detail::succeeds(status)) return {};
    return ready;
  }

  // For epoll. Once a wait with `no_wait` has found nothing, it is readable when a source may be
  // ready.
  int descriptor() {
    int number;
    detail::check(hivesync_waiter_descriptor(raw(), &number));
    return number;
  }
};

// One membership of a hive. It lasts until this and all that it has opened are gone.
class Node : public detail::Handle<hivesync_node, hivesync_node_close> {
 public:
  explicit Node(const std::string &name, const NodeOptions &options = {}) : Handle(nullptr) {
    hivesync_options first{};
    first.hive = detail::or_null(options.hive);
    first.group = detail::or_null(options.group);
    first.key_file = detail::or_null(options.key_file);
    first.wait_mode = static_cast<uint32_t>(options.wait_mode);
    first.lane_bytes = options.lane_bytes;
    first.topic_bytes = options.topic_bytes;
    const auto capabilities = detail::pointers_to(options.capabilities);
    const auto contacts = detail::pointers_to(options.contacts);
    auto more = detail::sized<hivesync_node_options>();
    more.flags =
        (options.requests ? HIVESYNC_REQUESTS : 0) | (options.capture ? HIVESYNC_CAPTURE : 0);
    more.capabilities = capabilities.data();
    more.capability_count = capabilities.size();
    more.contacts = contacts.data();
    more.contact_count = contacts.size();
    more.liveness_interval_ns = options.liveness_interval.ns;
    more.state_directory = detail::or_null(options.state_directory);
    reset(open(hivesync_node_join_with, name.c_str(), &first, &more));
  }

  // The time on the hive's clock.
  std::chrono::nanoseconds now() const {
    int64_t time_ns;
    detail::check(hivesync_node_now(raw(), &time_ns));
    return std::chrono::nanoseconds(time_ns);
  }

  ClockState clock() const {
    using std::chrono::nanoseconds;
    auto state = detail::sized<hivesync_clock_state>();
    detail::check(hivesync_node_clock(raw(), &state));
    return {nanoseconds(state.now_ns), nanoseconds(state.steady_ns), state.is_simulated};
  }

  // Waits until this much time has passed on the hive's clock.
  void sleep(Timeout duration) const { detail::check(hivesync_node_sleep(raw(), duration.ns)); }

  // Starts a timer, whose first cycle is due one period from now.
  Timer timer(Timeout period) const { return {raw(), period}; }

  // Takes over the hive's clock, and stops it at this time. It throws if another has the clock.
  [[nodiscard]] SimulatedClock simulate_clock(std::chrono::nanoseconds time) const {
    return {raw(), time};
  }

  // It is empty until a link has measured it, and while the link is down. This reads a file.
  std::optional<ClockOffset> clock_offset(const std::string &peer) const {
    using std::chrono::nanoseconds;
    auto found = detail::sized<hivesync_clock_offset>();
    detail::check(hivesync_node_clock_offset(raw(), peer.c_str(), &found));
    if (!found.is_known) return {};
    return ClockOffset{nanoseconds(found.offset_ns), nanoseconds(found.uncertainty_ns)};
  }

  template <class T>
  Writer<T> writer(const std::string &table, const WriterOptions &options = {}) const {
    return {raw(), table, options};
  }

  // The table need not exist yet, and may be a peer's. If it is here and does not match, this
  // throws.
  template <class T>
  Reader<T> reader(const std::string &table) const {
    return {raw(), table};
  }

  template <class T = Bytes>
  Publisher<T> publisher(const std::string &topic) const {
    return {raw(), topic};
  }

  // For samples that the program encodes itself, such as with Protocol Buffers.
  Publisher<Bytes> publisher(const std::string &topic, const Schema &schema) const {
    return {raw(), topic, schema};
  }

  template <class T = Bytes>
  Subscriber<T> subscriber(const std::string &topic) const {
    return {raw(), topic};
  }

  template <class T = Bytes>
  BulkPublisher<T> bulk_publisher(const std::string &topic, size_t max_bytes,
                                  const BulkOptions &options = {}) const {
    return {raw(), topic, max_bytes, options};
  }

  template <class T = Bytes>
  BulkSubscriber<T> bulk_subscriber(const std::string &topic,
                                    const BulkOptions &options = {}) const {
    return {raw(), topic, options};
  }

  // Starts to describe a parameter, which has the type of its default.
  template <class T>
  ParamBuilder<T> param(const std::string &name, T default_value) const {
    return {raw(), name, std::move(default_value)};
  }

  ParamBuilder<std::string> param(const std::string &name, const char *default_value) const {
    return {raw(), name, default_value};
  }

  // The parameters of a node such as "arm" or "rover:arm".
  Params params(const std::string &owner) const { return {raw(), owner}; }

  // What this hive has, or what a peer exports to it.
  Directory directory(const std::string &peer = "") const { return {raw(), peer}; }

  // The time-out is for a peer's entry, and throws.
  Description describe(EntryKind kind, const std::string &name, Timeout timeout) const {
    return detail::describe(raw(), kind, name, timeout);
  }

  // Sends to a node by name or key. It throws if that is offline, or has no room in time.
  void send(const std::string &to, std::string_view payload, const SendOptions &options = {}) {
    auto raw_options = detail::sized<hivesync_send_options>();
    raw_options.flags = options.is_urgent ? HIVESYNC_URGENT : 0;
    raw_options.timeout_ns = options.timeout.ns;
    // To the C interface, 0 means that there is no limit.
    raw_options.time_to_live_ns =
        options.time_to_live ? std::max<uint64_t>(options.time_to_live->ns, 1) : 0;
    detail::check(hivesync_node_send_with(raw(), to.c_str(), payload.data(), payload.size(),
                                          &raw_options, nullptr));
  }

  // Gives a message to the hive's outbox, and returns once it is on disk. It throws if there is no
  // outbox in time, or if that is full.
  MessageId send_durable(const std::string &to, std::string_view payload, Timeout timeout,
                         std::optional<Timeout> time_to_live = {}) {
    const uint64_t time_to_live_ns = time_to_live ? std::max<uint64_t>(time_to_live->ns, 1) : 0;
    hivesync_message_id id;
    detail::check(hivesync_node_send_durable(raw(), to.c_str(), payload.data(), payload.size(),
                                             time_to_live_ns, timeout.ns, &id));
    return detail::id_of(id);
  }

  // Waits until every message that had to cross a link is in its receiver's queue.
  bool flush(Timeout timeout) { return detail::succeeds(hivesync_node_flush(raw(), timeout.ns)); }

  Inbox inbox() const { return Inbox(raw()); }
  Exchange exchange() const { return Exchange(raw()); }
  Presence presence() const { return Presence(raw()); }
  Events events(const EventsOptions &options = {}) const { return {raw(), options}; }
  Waiter waiter() const { return Waiter(raw()); }
};

}  // namespace hivesync
