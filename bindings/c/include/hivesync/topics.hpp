// Topics, which carry every sample to every subscriber.
#pragma once

#include "types.hpp"

namespace hivesync {

// Publishes the values of a struct. It never waits for a subscriber.
template <class T>
class Publisher : public detail::Handle<hivesync_typed_publisher, hivesync_typed_publisher_close> {
 public:
  Publisher(hivesync_node *node, const std::string &topic)
      : Handle(open(hivesync_typed_publisher_open, node, topic.c_str(), type_of<T>())) {}

  void publish(const T &value, SourceTime time = {}) {
    detail::check(
        hivesync_typed_publisher_publish(raw(), &value, detail::TimeArgument(time).get()));
  }

  size_t subscribers() const { return hivesync_typed_publisher_subscribers(raw()); }
};

template <>
class Publisher<Bytes> : public detail::Handle<hivesync_publisher, hivesync_publisher_close> {
 public:
  Publisher(hivesync_node *node, const std::string &topic)
      : Handle(open(hivesync_publisher_open, node, topic.c_str())) {}

  Publisher(hivesync_node *node, const std::string &topic, const Schema &schema) : Handle(nullptr) {
    const auto raw_schema = detail::raw_schema(schema);
    reset(open(hivesync_publisher_open_with_schema, node, topic.c_str(), &raw_schema));
  }

  void publish(std::string_view payload, SourceTime time = {}) {
    const int64_t time_ns = (time ? *time : now()).count();
    detail::check(hivesync_publisher_publish_at(raw(), payload.data(), payload.size(), time_ns));
  }

  size_t subscribers() const { return hivesync_publisher_subscribers(raw()); }
};

// Receives what is published after it was opened. Members match a sample's fields by name.
template <class T>
class Subscriber
    : public detail::Handle<hivesync_typed_subscriber, hivesync_typed_subscriber_close> {
 public:
  Subscriber(hivesync_node *node, const std::string &topic)
      : Handle(open(hivesync_typed_subscriber_open, node, topic.c_str(), type_of<T>())) {}

  // Reads the next sample into `value`, whose memory is reused.
  std::optional<Stamp> recv_into(T &value, Timeout timeout) {
    auto stamp = detail::sized<hivesync_stamp>();
    if (!detail::succeeds(hivesync_typed_subscriber_recv(raw(), timeout.ns, &value, &stamp)))
      return {};
    return detail::stamp_of(stamp);
  }

  std::optional<Stamped<T>> recv(Timeout timeout) {
    return detail::stamped<T>([&](T &value) { return recv_into(value, timeout); });
  }

  hivesync_any_source source() const { return {HIVESYNC_SOURCE_TYPED_SUBSCRIBER, raw()}; }
};

template <>
class Subscriber<Bytes> : public detail::Handle<hivesync_subscriber, hivesync_subscriber_close> {
 public:
  Subscriber(hivesync_node *node, const std::string &topic)
      : Handle(open(hivesync_subscriber_open, node, topic.c_str())) {}

  // The bytes are valid until the next call.
  std::optional<Stamped<std::string_view>> recv(Timeout timeout) {
    hivesync_sample sample;
    if (!detail::succeeds(hivesync_subscriber_recv(raw(), timeout.ns, &sample))) return {};
    auto stamp = detail::sized<hivesync_stamp>();
    detail::check(hivesync_subscriber_stamp(raw(), &stamp));
    return {{detail::stamp_of(stamp), detail::view_of(sample.payload, sample.len)}};
  }

  hivesync_any_source source() const { return {HIVESYNC_SOURCE_SUBSCRIBER, raw()}; }
};

}  // namespace hivesync
