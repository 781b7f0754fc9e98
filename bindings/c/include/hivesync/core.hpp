// Errors, time-outs, and the ownership of handles.
#pragma once

#include <hivesync.h>

#include <chrono>
#include <cstdint>
#include <initializer_list>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace hivesync {

// A failure, with its cause and remedy in what().
class Error : public std::runtime_error {
 public:
  explicit Error(hivesync_status status)
      : std::runtime_error(hivesync_last_error()), status(status) {}

  hivesync_status status;
};

// Any std::chrono duration. One that is negative does not wait, and one that is huge never passes.
class Timeout {
 public:
  template <class Rep, class Period>
  constexpr Timeout(std::chrono::duration<Rep, Period> time) {
    const double wanted = std::chrono::duration<double, std::nano>(time).count();
    ns = wanted >= 1e19 ? HIVESYNC_FOREVER : wanted > 0 ? static_cast<uint64_t>(wanted) : 0;
  }

  uint64_t ns = 0;
};

inline constexpr Timeout forever = std::chrono::hours::max();
inline constexpr Timeout no_wait = std::chrono::seconds(0);

// A source time on any clock. Without one, a value gets Node::now().
using SourceTime = std::optional<std::chrono::nanoseconds>;

// The host's monotonic clock. Node::now() is the same, unless the hive's clock is simulated.
inline std::chrono::nanoseconds now() { return std::chrono::nanoseconds(hivesync_now_ns()); }

// When a tick, a sample or a frame was made, and by whom.
struct Stamp {
  std::chrono::nanoseconds time{};
  // A tick's number, or a sample's or a frame's sequence number.
  uint64_t sequence = 0;
  // How many were lost just before it.
  uint64_t missed = 0;
  // For a tick: how long before the read it was committed, on the hive's clock.
  std::chrono::nanoseconds age{};
  // For a sample or a frame: its publisher's node. It is valid until the subscriber is read again.
  std::string_view publisher;
  // For a tick: false if fields with a resolution are rounded, as by a link or by next().
  bool is_exact = true;
};

// In place of a type: the samples or frames of a topic are plain bytes.
struct Bytes {};

// What a topic's samples are, as MCAP describes them.
struct Schema {
  // The name of the type, such as "sensor_msgs/msg/Image".
  std::string name;
  // The language of the definition, such as "protobuf". That of hivesync's own types is "ros2msg".
  std::string encoding;
  std::string definition;
};

template <class T>
struct Stamped : Stamp {
  T value{};
};

namespace detail {

inline void check(hivesync_status status) {
  if (status != HIVESYNC_OK) throw Error(status);
}

// Returns false for one of the `expected` failures, and throws for any other.
inline bool succeeds(hivesync_status status,
                     std::initializer_list<hivesync_status> expected = {HIVESYNC_TIMED_OUT}) {
  for (const auto outcome : expected) {
    if (status == outcome) return false;
  }
  check(status);
  return true;
}

// A struct of the C interface, with its size set and all else zero.
template <class T>
T sized() {
  T value{};
  value.size = sizeof(T);
  return value;
}

// It borrows from `schema`.
inline hivesync_schema raw_schema(const Schema &schema) {
  return {sizeof(hivesync_schema), schema.name.c_str(), schema.encoding.c_str(),
          schema.definition.data(), schema.definition.size()};
}

inline Stamp stamp_of(const hivesync_stamp &raw) {
  using std::chrono::nanoseconds;
  return {nanoseconds(raw.time_ns), raw.sequence,  raw.missed,
          nanoseconds(raw.age_ns),  raw.publisher, raw.is_exact};
}

// Reads into a new value. `read` gives its stamp, or nothing.
template <class T, class Read>
std::optional<Stamped<T>> stamped(Read read) {
  T value{};
  const std::optional<Stamp> stamp = read(value);
  if (!stamp) return {};
  return Stamped<T>{*stamp, std::move(value)};
}

// Holds a source time for as long as a call needs a pointer to it.
class TimeArgument {
 public:
  explicit TimeArgument(SourceTime time) : ns_(time ? time->count() : 0), is_given_(time) {}
  const int64_t *get() const { return is_given_ ? &ns_ : nullptr; }

 private:
  int64_t ns_;
  bool is_given_;
};

inline const char *or_null(const std::string &text) {
  return text.empty() ? nullptr : text.c_str();
}

inline std::vector<const char *> pointers_to(const std::vector<std::string> &texts) {
  std::vector<const char *> pointers;
  for (const auto &text : texts) pointers.push_back(text.c_str());
  return pointers;
}

inline std::string_view view_of(const uint8_t *bytes, size_t len) {
  return {reinterpret_cast<const char *>(bytes), len};
}

// Owns a handle of the C interface.
template <class Raw, void (*close)(Raw *)>
class Handle {
 public:
  // For the calls of the C interface. It stays owned by this.
  Raw *raw() const { return raw_.get(); }

 protected:
  explicit Handle(Raw *raw) : raw_(raw) {}

  // Calls a function whose last argument gets the new handle.
  template <class Open, class... Arguments>
  static Raw *open(Open function, Arguments... arguments) {
    Raw *raw = nullptr;
    check(function(arguments..., &raw));
    return raw;
  }

  void reset(Raw *raw) { raw_.reset(raw); }
  Raw *release() { return raw_.release(); }

 private:
  struct Closer {
    void operator()(Raw *raw) const { close(raw); }
  };

  std::unique_ptr<Raw, Closer> raw_;
};

}  // namespace detail
}  // namespace hivesync
