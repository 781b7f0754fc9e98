// Bulk topics, for images and point clouds. Their data is never copied.
#pragma once

#include "types.hpp"

namespace hivesync {

struct BulkOptions {
  // The name of an iceoryx2 service to use, such as another program's.
  std::string service;
  // How many frames may wait for a subscriber, from 1 to 4.
  size_t depth = 2;
  // How many frames a publisher's pool starts with.
  size_t frames = 6;
  // For a publisher that encodes its frames itself: what they are.
  std::optional<Schema> schema;
};

namespace detail {

template <class T>
hivesync_bulk_options bulk_options(const BulkOptions &options) {
  auto raw = sized<hivesync_bulk_options>();
  if constexpr (!std::is_same_v<T, Bytes>) raw.of = type_of<T>();
  raw.service = or_null(options.service);
  raw.depth = options.depth;
  raw.frames = options.frames;
  return raw;
}

}  // namespace detail

// Bytes to fill where the subscribers will read them. Unless it is published, it is given back.
class Loan : public detail::Handle<hivesync_loan, hivesync_loan_close> {
 public:
  Loan(hivesync_bulk_publisher *publisher, const void *value, size_t len)
      : Handle(open(hivesync_bulk_publisher_loan, publisher, value, len)), len_(len) {}

  uint8_t *data() { return hivesync_loan_data(raw()); }
  size_t size() const { return raw() ? len_ : 0; }
  uint8_t *begin() { return data(); }
  uint8_t *end() { return data() + size(); }

  // The loan is empty afterwards. Only a frame that has a type can be given a time.
  void publish(SourceTime time = {}) {
    detail::check(hivesync_loan_publish(release(), detail::TimeArgument(time).get()));
  }

 private:
  size_t len_;
};

template <class T>
class BulkPublisher
    : public detail::Handle<hivesync_bulk_publisher, hivesync_bulk_publisher_close> {
 public:
  BulkPublisher(hivesync_node *node, const std::string &topic, size_t max_bytes,
                const BulkOptions &options)
      : Handle(nullptr) {
    auto raw_options = detail::bulk_options<T>(options);
    const auto raw_schema = options.schema ? detail::raw_schema(*options.schema) : hivesync_schema{};
    if (options.schema) raw_options.schema = &raw_schema;
    reset(open(hivesync_bulk_publisher_open, node, topic.c_str(), max_bytes, &raw_options));
  }

  // Lends `len` bytes, which become the member `data` of a frame that has the other members of
  // `value`.
  Loan loan(const T &value, size_t len) { return Loan(raw(), &value, len); }

  Loan loan(size_t len) {
    static_assert(std::is_same_v<T, Bytes>, "give the frame's other members too");
    return Loan(raw(), nullptr, len);
  }

  // Publishes a copy of the whole value.
  void publish(const T &value, SourceTime time = {}) {
    detail::check(hivesync_bulk_publisher_publish(raw(), &value, detail::TimeArgument(time).get()));
  }

  size_t subscribers() const { return hivesync_bulk_publisher_subscribers(raw()); }
};

// A frame where its publisher has written it. A subscriber can hold four.
template <class T>
class Frame : public detail::Handle<hivesync_frame, hivesync_frame_close>, public Stamped<T> {
 public:
  Frame(hivesync_frame *frame, T header) : Handle(frame), Stamped<T>{{}, std::move(header)} {
    auto stamp = detail::sized<hivesync_stamp>();
    detail::check(hivesync_frame_stamp(frame, &stamp));
    static_cast<Stamp &>(*this) = detail::stamp_of(stamp);
    data_ = hivesync_frame_data(frame, &len_);
  }

  // Its bytes, or those of its member `data`, which is empty in `value`.
  const uint8_t *data() const { return data_; }
  size_t size() const { return len_; }
  const uint8_t *begin() const { return data_; }
  const uint8_t *end() const { return data_ + len_; }

 private:
  const uint8_t *data_;
  size_t len_;
};

template <class T>
class BulkSubscriber
    : public detail::Handle<hivesync_bulk_subscriber, hivesync_bulk_subscriber_close> {
 public:
  BulkSubscriber(hivesync_node *node, const std::string &topic, const BulkOptions &options)
      : Handle(nullptr) {
    const auto raw_options = detail::bulk_options<T>(options);
    reset(open(hivesync_bulk_subscriber_open, node, topic.c_str(), &raw_options));
  }

  std::optional<Frame<T>> recv(Timeout timeout) {
    T header{};
    hivesync_frame *frame;
    if (!detail::succeeds(hivesync_bulk_subscriber_recv(raw(), timeout.ns, &header, &frame)))
      return {};
    return Frame<T>(frame, std::move(header));
  }

  hivesync_any_source source() const { return {HIVESYNC_SOURCE_BULK_SUBSCRIBER, raw()}; }
};

}  // namespace hivesync
