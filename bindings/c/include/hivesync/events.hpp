// Signed events.
#pragma once

#include <utility>

#include "core.hpp"

namespace hivesync {

// Each tag's key and value.
using Tags = std::vector<std::pair<std::string, std::string>>;

struct EventsOptions {
  // The nodes of the stores to use, the best first. The default is any.
  std::vector<std::string> stores;
  // How many stores must keep an event.
  size_t copies = 1;
  std::string token;
};

// What is left empty matches every event.
struct Filter {
  std::vector<uint16_t> kinds{};
  std::vector<std::string> authors{};
  Tags tags{};
  std::optional<std::chrono::system_clock::time_point> since{};
  std::optional<std::chrono::system_clock::time_point> until{};
};

// An event, or news of its subscription. Its views are valid until that is read again.
struct Delivery {
  // HIVESYNC_EVENT, HIVESYNC_CAUGHT_UP, HIVESYNC_STORE_AWAY, HIVESYNC_RESTARTED or HIVESYNC_MISSED.
  uint32_t what;
  uint64_t missed;
  uint16_t kind;
  // Since 1970.
  std::chrono::nanoseconds created_at;
  std::string_view author;
  std::string_view content;
};

// The stored events that match a filter, and then new ones as they come.
class Subscription : public detail::Handle<hivesync_subscription, hivesync_subscription_close> {
 public:
  Subscription(const hivesync_events *events, const hivesync_filter *filter)
      : Handle(open(hivesync_events_subscribe, events, filter)) {}

  std::optional<Delivery> next(Timeout timeout) {
    auto it = detail::sized<hivesync_delivery>();
    if (!detail::succeeds(hivesync_subscription_next(raw(), timeout.ns, &it))) return {};
    const auto content = detail::view_of(it.content, it.content_len);
    const std::chrono::nanoseconds created_at(it.created_at_ns);
    return Delivery{it.what, it.missed, it.kind, created_at, it.author ? it.author : "", content};
  }

  // The value of the last event's tag that has this key.
  std::optional<std::string> tag(const std::string &key) {
    const char *value = hivesync_subscription_tag(raw(), key.c_str());
    if (!value) return {};
    return value;
  }

  hivesync_any_source source() const { return {HIVESYNC_SOURCE_SUBSCRIPTION, raw()}; }
};

// Publishes events that are signed with its node's key, and subscribes to events.
class Events : public detail::Handle<hivesync_events, hivesync_events_close> {
 public:
  Events(hivesync_node *node, const EventsOptions &options) : Handle(nullptr) {
    const auto stores = detail::pointers_to(options.stores);
    const hivesync_events_options raw_options{sizeof(raw_options), stores.data(), stores.size(),
                                              options.copies, detail::or_null(options.token)};
    reset(open(hivesync_events_open, node, &raw_options));
  }

  // Unless its kind is from 20,000 to 29,999, this waits until a store has the event on disk.
  void publish(uint16_t kind, std::string_view content, Timeout timeout, const Tags &tags = {},
               bool is_urgent = false) {
    const auto texts = flatten(tags);
    const uint64_t flags = is_urgent ? HIVESYNC_URGENT : 0;
    const hivesync_draft draft{sizeof(draft), kind,        content.data(), content.size(),
                               texts.data(),  tags.size(), flags};
    detail::check(hivesync_events_publish(raw(), &draft, timeout.ns));
  }

  Subscription subscribe(const Filter &filter = {}) const {
    const auto authors = detail::pointers_to(filter.authors);
    const auto tags = flatten(filter.tags);
    const hivesync_filter raw_filter{sizeof(raw_filter), filter.kinds.data(), filter.kinds.size(),
                                     authors.data(),     authors.size(),      tags.data(),
                                     filter.tags.size(), to_ns(filter.since), to_ns(filter.until)};
    return Subscription(raw(), &raw_filter);
  }

 private:
  static std::vector<const char *> flatten(const Tags &tags) {
    std::vector<const char *> texts;
    for (const auto &[key, value] : tags) texts.insert(texts.end(), {key.c_str(), value.c_str()});
    return texts;
  }

  static uint64_t to_ns(std::optional<std::chrono::system_clock::time_point> time) {
    return time ? Timeout(time->time_since_epoch()).ns : 0;
  }
};

}  // namespace hivesync
