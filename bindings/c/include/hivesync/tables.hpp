// Tables, which hold the newest value of a struct.
#pragma once

#include "types.hpp"

namespace hivesync {

struct WriterOptions {
  // The least size of the table's log, which is how far a reader of every tick may fall behind.
  size_t log_bytes = 0;
  // Whether a table that exists keeps the fields that the struct does not have.
  bool keep_fields = false;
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

  hivesync_any_source source() const { return {HIVESYNC_SOURCE_TYPED_READER, raw()}; }
};

}  // namespace hivesync
