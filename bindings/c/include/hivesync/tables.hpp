// Tables, which hold the newest value of a struct.
#pragma once

#include "types.hpp"

namespace hivesync {

struct WriterOptions {
  // The least size of the table's log, which is how far a reader of every tick may fall behind.
  size_t log_bytes = 0;
  // Whether a table that exists keeps the fields that the struct does not have.
  bool keep_fields = false;
  // How much source time the table's history keeps, for any reader to look up.
  Timeout history = no_wait;
  // The memory of that history. By default there is room for 1,250 ticks a second, up to 64 MiB.
  size_t history_bytes = 0;
};

// The source times that a table's history covers, both included.
struct KeptTimes {
  std::chrono::nanoseconds oldest{};
  std::chrono::nanoseconds newest{};
};

// What a look-up gives for a time between two ticks.
enum class Lookup : uint64_t {
  // The earlier tick.
  Held = 0,
  // Floats and quaternions lie between the two ticks, and all else is held.
  Interpolated = HIVESYNC_INTERPOLATE,
};

// The one writer of a table. It never waits for a reader, and a write allocates nothing.
template <class T>
class Writer : public detail::Handle<hivesync_typed_writer, hivesync_typed_writer_close> {
 public:
  Writer(hivesync_node *node, const std::string &table, const WriterOptions &options)
      : Handle(nullptr) {
    auto raw_options = detail::sized<hivesync_writer_options>();
    raw_options.flags = options.keep_fields ? HIVESYNC_KEEP_FIELDS : 0;
    raw_options.log_bytes = options.log_bytes;
    raw_options.history_ns = options.history.ns;
    raw_options.history_bytes = options.history_bytes;
    reset(open(hivesync_typed_writer_open, node, table.c_str(), type_of<T>(), &raw_options));
  }

  // Publishes the value as one tick.
  void write(const T &value, SourceTime time = {}) {
    detail::check(hivesync_typed_writer_write(raw(), &value, detail::TimeArgument(time).get()));
  }
};

// Reads a table, through new writers. Members match its fields by name.
template <class T>
class Reader : public detail::Handle<hivesync_typed_reader, hivesync_typed_reader_close> {
 public:
  Reader(hivesync_node *node, const std::string &table)
      : Handle(open(hivesync_typed_reader_open, node, table.c_str(), type_of<T>())) {}

  // Reads the newest tick into `value`, whose memory is reused. It never waits. The result is empty
  // if there is no tick, or if that is older than `max_age`. A peer's values are rounded to their
  // resolutions, and the stamp says so.
  std::optional<Stamp> latest_into(T &value, Timeout max_age = forever) {
    auto stamp = detail::sized<hivesync_stamp>();
    const auto status = hivesync_typed_reader_latest(raw(), max_age.ns, &value, &stamp);
    if (!detail::succeeds(status, {HIVESYNC_NO_TICK, HIVESYNC_STALE})) return {};
    return detail::stamp_of(stamp);
  }

  std::optional<Stamped<T>> latest(Timeout max_age = forever) {
    return detail::stamped<T>([&](T &value) { return latest_into(value, max_age); });
  }

  // Waits for the next tick, so that each is seen in turn. The result is empty after the time-out,
  // and once when a writer has left.
  std::optional<Stamp> next_into(T &value, Timeout timeout) {
    auto stamp = detail::sized<hivesync_stamp>();
    const auto status = hivesync_typed_reader_next(raw(), timeout.ns, &value, &stamp);
    if (!detail::succeeds(status, {HIVESYNC_TIMED_OUT, HIVESYNC_WRITER_GONE})) return {};
    return detail::stamp_of(stamp);
  }

  std::optional<Stamped<T>> next(Timeout timeout) {
    return detail::stamped<T>([&](T &value) { return next_into(value, timeout); });
  }

  // Waits until there is a newer tick than latest() has last given, or the writer leaves.
  bool wait(Timeout timeout) {
    return detail::succeeds(hivesync_typed_reader_wait(raw(), timeout.ns));
  }

  // Has the mirror of a peer's table keep a history, from its next tick on. It does nothing for a
  // local table, whose writer decides.
  void keep_history(Timeout history, size_t history_bytes = 0) {
    detail::check(hivesync_typed_reader_keep_history(raw(), history.ns, history_bytes));
  }

  // The result is empty if the table keeps no history, or that has no tick yet.
  std::optional<KeptTimes> kept_times() {
    int64_t oldest_ns, newest_ns;
    const auto status = hivesync_typed_reader_kept_times(raw(), &oldest_ns, &newest_ns);
    if (!detail::succeeds(status, {HIVESYNC_NO_HISTORY})) return {};
    return KeptTimes{std::chrono::nanoseconds(oldest_ns), std::chrono::nanoseconds(newest_ns)};
  }

  // Reads the table as it was at a source time, and never waits. The result is empty if that time
  // is not among the kept_times().
  std::optional<Stamp> at_into(T &value, std::chrono::nanoseconds time,
                               Lookup lookup = Lookup::Held) {
    auto stamp = detail::sized<hivesync_stamp>();
    const auto flags = static_cast<uint64_t>(lookup);
    const auto status = hivesync_typed_reader_at(raw(), time.count(), flags, &value, &stamp);
    if (!detail::succeeds(status, {HIVESYNC_NO_HISTORY, HIVESYNC_OUTSIDE_HISTORY})) return {};
    return detail::stamp_of(stamp);
  }

  std::optional<Stamped<T>> at(std::chrono::nanoseconds time, Lookup lookup = Lookup::Held) {
    return detail::stamped<T>([&](T &value) { return at_into(value, time, lookup); });
  }

  // Every tick between two source times, both included; by default, all that is kept. The result is
  // empty if there is no history, or `since` is older than that.
  std::optional<std::vector<Stamped<T>>> range(SourceTime since = {}, SourceTime until = {}) {
    size_t count;
    const auto status = hivesync_typed_reader_range(raw(), detail::TimeArgument(since).get(),
                                                    detail::TimeArgument(until).get(), &count);
    if (!detail::succeeds(status, {HIVESYNC_NO_HISTORY, HIVESYNC_OUTSIDE_HISTORY})) return {};
    std::vector<Stamped<T>> ticks(count);
    for (size_t index = 0; index < count; index++) {
      auto stamp = detail::sized<hivesync_stamp>();
      detail::check(hivesync_typed_reader_range_tick(raw(), index, &ticks[index].value, &stamp));
      static_cast<Stamp &>(ticks[index]) = detail::stamp_of(stamp);
    }
    return ticks;
  }

  hivesync_any_source source() const { return {HIVESYNC_SOURCE_TYPED_READER, raw()}; }
};

// The newest source time that the histories of all these tables have reached. Look each of them up
// at that time to get values that belong together. The result is empty while one has no history.
template <class... Types>
std::optional<std::chrono::nanoseconds> newest_common_time(Reader<Types> &...readers) {
  const hivesync_any_source all[] = {readers.source()...};
  int64_t time_ns;
  const auto status = hivesync_newest_common_time(all, sizeof...(readers), &time_ns);
  if (!detail::succeeds(status, {HIVESYNC_NO_HISTORY})) return {};
  return std::chrono::nanoseconds(time_ns);
}

}  // namespace hivesync
