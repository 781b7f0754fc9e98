// Messages to one node, and requests that it answers.
#pragma once

#include <array>
#include <cstring>
#include <exception>

#include "core.hpp"

namespace hivesync {

struct SendOptions {
  // How long to wait for room.
  Timeout timeout = no_wait;
  // Whether it overtakes a link's other traffic.
  bool is_urgent = false;
  // It is dropped if it has not been read this long after the call.
  std::optional<Timeout> time_to_live;
};

// Identifies a durable message.
using MessageId = std::array<uint8_t, 16>;

namespace detail {

inline MessageId id_of(const hivesync_message_id &raw) {
  MessageId id;
  std::memcpy(id.data(), raw.bytes, id.size());
  return id;
}

}  // namespace detail

// Its views are valid until the inbox is read again.
struct Message {
  std::string_view payload;
  std::string_view sender_name;
  // Only a durable message has one.
  std::optional<MessageId> id;
};

class Inbox : public detail::Handle<hivesync_inbox, hivesync_inbox_close> {
 public:
  explicit Inbox(hivesync_node *node) : Handle(open(hivesync_inbox_open, node)) {}
  Inbox(Inbox &&) = default;
  Inbox &operator=(Inbox &&) = default;

  // It acknowledges the last durable message, unless an exception is on its way.
  ~Inbox() {
    if (raw() && std::uncaught_exceptions() > 0) hivesync_inbox_decline(raw());
  }

  std::optional<Message> recv(Timeout timeout) {
    hivesync_message message;
    if (!detail::succeeds(hivesync_inbox_recv(raw(), timeout.ns, &message))) return {};
    Message result{detail::view_of(message.payload, message.len), message.sender_name, {}};
    if (const auto *id = hivesync_inbox_message_id(raw())) result.id = detail::id_of(*id);
    return result;
  }

  // Tells its outbox that the last durable message has been dealt with. The next read does too.
  void acknowledge() { detail::check(hivesync_inbox_acknowledge(raw())); }
  // Leaves it in its outbox, so that it comes again.
  void decline() { detail::check(hivesync_inbox_decline(raw())); }

  hivesync_any_source source() const { return {HIVESYNC_SOURCE_INBOX, raw()}; }
};

// A request that has yet to be answered.
class Request : public detail::Handle<hivesync_request, hivesync_request_close> {
 public:
  explicit Request(hivesync_request *request) : Handle(request) {}

  std::string_view method() const { return hivesync_request_method(raw()); }

  std::string_view arguments() const {
    size_t len;
    const uint8_t *bytes = hivesync_request_arguments(raw(), &len);
    return detail::view_of(bytes, len);
  }

  // How much longer its caller will wait, unless that is for ever.
  std::optional<std::chrono::nanoseconds> time_left() const {
    const uint64_t ns = hivesync_request_time_left_ns(raw());
    if (ns == HIVESYNC_FOREVER) return {};
    return std::chrono::nanoseconds(ns);
  }

 private:
  friend class Exchange;
};

// Makes and answers the requests of a node that has joined with `requests`.
class Exchange : public detail::Handle<hivesync_exchange, hivesync_exchange_close> {
 public:
  explicit Exchange(hivesync_node *node) : Handle(open(hivesync_exchange_open, node)) {}

  void offer(const std::string &method, const std::string &description = "") {
    detail::check(hivesync_exchange_offer(raw(), method.c_str(), description.c_str()));
  }

  std::optional<Request> next(Timeout timeout) {
    hivesync_request *request;
    if (!detail::succeeds(hivesync_exchange_next(raw(), timeout.ns, &request))) return {};
    return Request(request);
  }

  void reply(Request request, std::string_view payload = {}) {
    detail::check(
        hivesync_exchange_reply(raw(), request.release(), payload.data(), payload.size()));
  }

  // Codes from 100 up are the program's own.
  void fail(Request request, uint16_t code, const std::string &message) {
    detail::check(hivesync_exchange_fail(raw(), request.release(), code, message.c_str()));
  }

  // Waits for the reply. A time-out throws, and so does a fault of the other node.
  std::string call(const std::string &to, const std::string &method, std::string_view arguments,
                   Timeout timeout, bool is_urgent = false) {
    auto call = detail::sized<hivesync_call>();
    call.to = to.c_str();
    call.method = method.c_str();
    call.arguments = arguments.data();
    call.arguments_len = arguments.size();
    call.flags = is_urgent ? HIVESYNC_URGENT : 0;
    call.timeout_ns = timeout.ns;
    detail::check(hivesync_exchange_call(raw(), &call));
    return std::string(detail::view_of(call.reply, call.reply_len));
  }

  hivesync_any_source source() const { return {HIVESYNC_SOURCE_EXCHANGE, raw()}; }
};

}  // namespace hivesync
