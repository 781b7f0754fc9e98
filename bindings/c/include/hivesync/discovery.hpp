// What a hive or a peer has, and who is online.
#pragma once

#include <sstream>

#include "core.hpp"

namespace hivesync {

enum class EntryKind : uint32_t {
  Node = HIVESYNC_NODE,
  Table = HIVESYNC_TABLE,
  Topic = HIVESYNC_TOPIC,
  BulkTopic = HIVESYNC_BULK_TOPIC,
  Param = HIVESYNC_PARAM,
};

struct Entry {
  EntryKind kind;
  std::string name;
  // Whether it has just gone.
  bool is_removed;
};

// A live list of the nodes, tables, topics and parameters of a hive, or of those that a peer
// exports.
class Directory : public detail::Handle<hivesync_directory, hivesync_directory_close> {
 public:
  Directory(hivesync_node *node, const std::string &peer)
      : Handle(open(hivesync_directory_open, node, detail::or_null(peer))) {}

  // Everything that is there now. The time-out is for a peer, and throws.
  std::vector<Entry> entries(Timeout timeout) {
    size_t count;
    detail::check(hivesync_directory_list(raw(), timeout.ns, &count));
    std::vector<Entry> all;
    for (size_t index = 0; index < count; index++) {
      auto entry = detail::sized<hivesync_entry>();
      detail::check(hivesync_directory_entry(raw(), index, &entry));
      all.push_back(copy(entry));
    }
    return all;
  }

  // Waits for an entry to come or go.
  std::optional<Entry> next(Timeout timeout) {
    auto entry = detail::sized<hivesync_entry>();
    if (!detail::succeeds(hivesync_directory_next(raw(), timeout.ns, &entry))) return {};
    return copy(entry);
  }

  hivesync_any_source source() const { return {HIVESYNC_SOURCE_DIRECTORY, raw()}; }

 private:
  static Entry copy(const hivesync_entry &entry) {
    return {static_cast<EntryKind>(entry.kind), entry.name, entry.is_removed};
  }
};

struct FieldInfo {
  // Nested names are dotted.
  std::string name;
  // Such as "f32[3]" or "text(64)".
  std::string type;
  std::string unit;
  std::string description;
  // 0 if it is exact.
  double resolution;
};

// The fields of a table, a topic or a parameter.
struct Description {
  // A topic's. Its members are empty if there is none.
  Schema schema;
  std::vector<FieldInfo> fields;
};

namespace detail {

inline Description describe(hivesync_node *node, EntryKind kind, const std::string &name,
                            Timeout timeout) {
  hivesync_description *raw;
  check(hivesync_describe(node, static_cast<uint32_t>(kind), name.c_str(), timeout.ns, &raw));
  const std::unique_ptr<hivesync_description, void (*)(hivesync_description *)> owner(
      raw, hivesync_description_close);
  auto schema = sized<hivesync_schema>();
  check(hivesync_description_schema(raw, &schema));
  const std::string definition(static_cast<const char *>(schema.definition), schema.definition_len);
  Description description{{schema.name, schema.encoding, definition}, {}};
  for (size_t index = 0; index < hivesync_description_field_count(raw); index++) {
    auto it = sized<hivesync_field_info>();
    check(hivesync_description_field(raw, index, &it));
    description.fields.push_back({it.name, it.type_name, it.unit, it.description, it.resolution});
  }
  return description;
}

}  // namespace detail

struct Member {
  std::string name;
  std::string key;
  std::vector<std::string> capabilities;
  bool takes_requests;
  // Whether it has just left or died.
  bool has_left;
};

// Tracks the other nodes of this hive and of its peers.
class Presence : public detail::Handle<hivesync_presence, hivesync_presence_close> {
 public:
  explicit Presence(hivesync_node *node) : Handle(open(hivesync_presence_open, node)) {}

  // The nodes that have a capability, or all of them.
  std::vector<Member> find(const std::string &capability = "") {
    size_t count;
    detail::check(hivesync_presence_find(raw(), detail::or_null(capability), &count));
    std::vector<Member> members;
    for (size_t index = 0; index < count; index++) {
      auto info = detail::sized<hivesync_node_info>();
      detail::check(hivesync_presence_node(raw(), index, &info));
      members.push_back(copy(info));
    }
    return members;
  }

  // Waits for a node to join or leave. The first calls give those that are online.
  std::optional<Member> next(Timeout timeout) {
    auto info = detail::sized<hivesync_node_info>();
    if (!detail::succeeds(hivesync_presence_next(raw(), timeout.ns, &info))) return {};
    return copy(info);
  }

  hivesync_any_source source() const { return {HIVESYNC_SOURCE_PRESENCE, raw()}; }

 private:
  static Member copy(const hivesync_node_info &info) {
    Member member{info.name, info.key, {}, info.takes_requests, info.has_left};
    std::istringstream words(info.capabilities);
    for (std::string word; words >> word;) member.capabilities.push_back(word);
    return member;
  }
};

}  // namespace hivesync
