// hivesync for C and C++. cbindgen writes this file; see src/header.rs.
//
// Each function that can fail returns a status, and hivesync_last_error() then has the cause. Text is
// UTF-8 and ends in NUL. Time-outs are nanoseconds; 0 does not wait. A handle is for one thread at a
// time, and handles may be closed in any order. A null pointer is an error, unless it is said to be
// allowed; any other must be valid.

#ifndef HIVESYNC_H
#define HIVESYNC_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// A kind of entry: a live node.
#define HIVESYNC_NODE 0

// A kind of entry: a table that has a tick.
#define HIVESYNC_TABLE 1

// A kind of entry: a topic that has a live publisher.
#define HIVESYNC_TOPIC 2

// A kind of entry: a bulk topic that has a live publisher.
#define HIVESYNC_BULK_TOPIC 3

// A kind of entry: a parameter, whose name is NODE/NAME.
#define HIVESYNC_PARAM 4

// What a subscription gives: an event.
#define HIVESYNC_EVENT 0

// What a subscription gives: all stored events have come, and those that follow are new.
#define HIVESYNC_CAUGHT_UP 1

// What a subscription gives: no store can be reached for now.
#define HIVESYNC_STORE_AWAY 2

// What a subscription gives: it goes on at another store, so events may come again.
#define HIVESYNC_RESTARTED 3

// What a subscription gives: events were lost, or were dropped for breaking a rule.
#define HIVESYNC_MISSED 4

// double
#define HIVESYNC_F64 0

// float
#define HIVESYNC_F32 1

// int64_t
#define HIVESYNC_I64 2

// uint64_t
#define HIVESYNC_U64 3

// bool
#define HIVESYNC_BOOL 4

// int8_t
#define HIVESYNC_I8 5

// uint8_t
#define HIVESYNC_U8 6

// int16_t
#define HIVESYNC_I16 7

// uint16_t
#define HIVESYNC_U16 8

// int32_t
#define HIVESYNC_I32 9

// uint32_t
#define HIVESYNC_U32 10

// A flag: floats and quaternions lie between the two ticks around the time, and all else is held.
#define HIVESYNC_INTERPOLATE 512

// A flag: the message or request overtakes a link's other traffic.
#define HIVESYNC_URGENT 1

// Polls for up to 50 us while that keeps paying off, then sleeps.
#define HIVESYNC_SPIN_THEN_SLEEP 0

// Polls. The lowest latency, for a whole core.
#define HIVESYNC_SPIN 1

// Sleeps at once.
#define HIVESYNC_SLEEP 2

// A flag: the node will make or answer requests.
#define HIVESYNC_REQUESTS 64

// A flag: the node publishes a copy of each message and request that it reads, and of each answer that
// it gives, on the topic hivesync/captured/NAME, where a recorder finds them.
#define HIVESYNC_CAPTURE 256

// A flag: the parameter's value is kept in its node's TOML file.
#define HIVESYNC_PERSIST 128

// A time-out that never passes.
#define HIVESYNC_FOREVER 18446744073709551615ull

// A kind of type: an integer whose values have names.
#define HIVESYNC_ENUM 32

// A kind of type: UTF-8. In plain C it is `char[len + 1]`, and ends in NUL.
#define HIVESYNC_TEXT 33

// A kind of type: exactly `len` elements.
#define HIVESYNC_ARRAY 34

// A kind of type: up to `len` elements. In plain C it is `struct { size_t count; T items[len]; }`.
// A list of HIVESYNC_U8 is bytes.
#define HIVESYNC_LIST 35

// A kind of type: named members.
#define HIVESYNC_STRUCT 36

// A flag of a member: if the writer has none of this name, reading leaves it as it is.
#define HIVESYNC_OPTIONAL 4

// A flag of a member: it is extrapolated along its last slope. This needs a resolution.
#define HIVESYNC_TRAJECTORY 8

// The most sources of one wait.
#define HIVESYNC_MAX_SOURCES 256

// A kind of source: a hivesync_reader.
#define HIVESYNC_SOURCE_READER 1

// A kind of source: a hivesync_inbox.
#define HIVESYNC_SOURCE_INBOX 2

// A kind of source: a hivesync_subscriber.
#define HIVESYNC_SOURCE_SUBSCRIBER 3

// A kind of source: a hivesync_typed_reader.
#define HIVESYNC_SOURCE_TYPED_READER 4

// A kind of source: a hivesync_typed_subscriber.
#define HIVESYNC_SOURCE_TYPED_SUBSCRIBER 5

// A kind of source: a hivesync_bulk_subscriber.
#define HIVESYNC_SOURCE_BULK_SUBSCRIBER 6

// A kind of source: a hivesync_exchange.
#define HIVESYNC_SOURCE_EXCHANGE 7

// A kind of source: a hivesync_directory.
#define HIVESYNC_SOURCE_DIRECTORY 8

// A kind of source: a hivesync_params.
#define HIVESYNC_SOURCE_PARAMS 9

// A kind of source: a hivesync_presence.
#define HIVESYNC_SOURCE_PRESENCE 10

// A kind of source: a hivesync_subscription.
#define HIVESYNC_SOURCE_SUBSCRIPTION 11

// A flag: every field starts at zero, and not at the last writer's value. Use it for commands.
#define HIVESYNC_START_FROM_ZERO 2

// A flag: a table that exists keeps all its fields, and gets only those that it lacks.
#define HIVESYNC_KEEP_FIELDS 16

// A flag: ticks have the Nexus protocol's own encoding, which carries only floats of 32 bits.
#define HIVESYNC_CLASSIC 32

// How a call has ended. One that fails has changed nothing. Later versions may add more.
enum hivesync_status
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : int32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
  HIVESYNC_OK = 0,
  // The time-out passed first.
  HIVESYNC_TIMED_OUT = 1,
  // The receiver has not read enough to make room, or the link to it is only now opening.
  HIVESYNC_FULL = 2,
  // No live node has that name or key.
  HIVESYNC_OFFLINE = 3,
  // A size is past its limit.
  HIVESYNC_OVERSIZE = 4,
  // The table has no tick yet.
  HIVESYNC_NO_TICK = 5,
  // The table's writer has left or died. This comes once. Keep reading to follow the next
  // writer.
  HIVESYNC_WRITER_GONE = 6,
  // The peer does not export this table or topic.
  HIVESYNC_REFUSED = 7,
  // The table has no such field.
  HIVESYNC_UNKNOWN_FIELD = 8,
  // The field has another type, length or unit.
  HIVESYNC_WRONG_TYPE = 9,
  // A name, a key, a field or an argument breaks a rule.
  HIVESYNC_INVALID = 10,
  // A live node has the name, the key, or the writing of the table.
  HIVESYNC_TAKEN = 11,
  // A fault of the hive's directory or its shared memory, or one of its limits.
  HIVESYNC_HIVE_ERROR = 12,
  // A bug in hivesync. Close the handle.
  HIVESYNC_PANIC = 13,
  // The table's newest tick is older than the read allows.
  HIVESYNC_STALE = 14,
  // A bridge cannot carry this table or topic of a peer, and keeps trying.
  HIVESYNC_NOT_MIRRORED = 15,
  // The message goes through a relay or an older bridge, which cannot keep to its time to live.
  HIVESYNC_NO_TIME_TO_LIVE = 16,
  // The other node has refused or failed the request.
  HIVESYNC_FAULT = 17,
  // The other node has joined without requests.
  HIVESYNC_NO_REQUESTS = 18,
  // There is no such table, topic or parameter, or no node that can do what is needed.
  HIVESYNC_NOT_FOUND = 19,
  // A parameter cannot be given the value.
  HIVESYNC_PARAM_REFUSED = 20,
  // An event or a token breaks a rule, or a store cannot keep the event.
  HIVESYNC_REJECTED = 21,
  // The table keeps no history, or that has no tick yet.
  HIVESYNC_NO_HISTORY = 22,
  // The source time is older than the table's history, or newer than its newest tick.
  HIVESYNC_OUTSIDE_HISTORY = 23,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum hivesync_status hivesync_status;
#else
typedef int32_t hivesync_status;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// Lends frames to be filled and published. It never waits for a subscriber.
typedef struct hivesync_bulk_publisher hivesync_bulk_publisher;

// Receives a bulk topic's frames. One that falls behind loses the oldest.
typedef struct hivesync_bulk_subscriber hivesync_bulk_subscriber;

// The fields of a table, a topic or a parameter, or the parameters of a node.
typedef struct hivesync_description hivesync_description;

// A live list of the nodes, tables, topics and parameters of a hive, or of those that a peer exports.
typedef struct hivesync_directory hivesync_directory;

// Publishes events that are signed with its node's key, and subscribes to events.
typedef struct hivesync_events hivesync_events;

// Makes and answers a node's requests.
typedef struct hivesync_exchange hivesync_exchange;

// A frame where its publisher has written it. A subscriber can hold four.
typedef struct hivesync_frame hivesync_frame;

// Receives a node's messages.
typedef struct hivesync_inbox hivesync_inbox;

// A frame to fill. Publishing it, or closing it, frees it.
typedef struct hivesync_loan hivesync_loan;

// One membership of a hive. It lasts until it and all that it has opened are closed.
typedef struct hivesync_node hivesync_node;

// A parameter of this node. It exists until it is closed.
typedef struct hivesync_param hivesync_param;

// The parameters of one node, here or at a peer.
typedef struct hivesync_params hivesync_params;

// Tracks the other nodes of this hive and of its peers.
typedef struct hivesync_presence hivesync_presence;

// Publishes to a topic. It never waits for a subscriber.
typedef struct hivesync_publisher hivesync_publisher;

// Reads a table, through new writers and new fields.
typedef struct hivesync_reader hivesync_reader;

// A request that has yet to be answered. Answering it, or closing it, frees it.
typedef struct hivesync_request hivesync_request;

// Drives the clock of every node in the hive. The hive is back on real time when this is closed, or
// its process dies.
typedef struct hivesync_simulated_clock hivesync_simulated_clock;

// Receives what is published after it was opened.
typedef struct hivesync_subscriber hivesync_subscriber;

// The stored events that match a filter, and then new ones as they come.
typedef struct hivesync_subscription hivesync_subscription;

// Paces a loop on the hive's clock. Each cycle is due a whole number of periods after the start, so
// lateness never adds up. It starts again when a simulation begins.
typedef struct hivesync_timer hivesync_timer;

// Publishes the values of a struct. It never waits for a subscriber.
typedef struct hivesync_typed_publisher hivesync_typed_publisher;

// Reads a table as a struct. Members match its fields by name. A read that fails for a value, and not
// for want of one, may have changed some members.
typedef struct hivesync_typed_reader hivesync_typed_reader;

// Receives a topic's samples as a struct. Members match its fields by name.
typedef struct hivesync_typed_subscriber hivesync_typed_subscriber;

// The one writer of a table whose fields are the members of a struct.
typedef struct hivesync_typed_writer hivesync_typed_writer;

// Waits until any of several sources has something to read.
typedef struct hivesync_waiter hivesync_waiter;

// The one writer of a table. The table outlives it.
typedef struct hivesync_writer hivesync_writer;

// One member of a struct. Zeros and nulls leave out its unit, description and so on.
typedef struct hivesync_member {
  // sizeof(hivesync_member).
  size_t size;
  const char *name;
  // Its offsetof().
  size_t offset;
  const struct hivesync_type *of;
  const char *unit;
  const char *description;
  double resolution;
  // The greatest length of its text or list, if its type gives none, and then of each element.
  size_t max_len;
  size_t element_max_len;
  // Any of HIVESYNC_OPTIONAL and HIVESYNC_TRAJECTORY.
  uint64_t flags;
} hivesync_member;

// One named value of an enum.
typedef struct hivesync_variant {
  // sizeof(hivesync_variant).
  size_t size;
  const char *name;
  int64_t number;
} hivesync_variant;

// Describes a type of the program's own, and how its values lie in memory. Opening a handle copies it.
typedef struct hivesync_type {
  // sizeof(hivesync_type).
  size_t size;
  // HIVESYNC_F64 or one of its kin, or HIVESYNC_ENUM, _TEXT, _ARRAY, _LIST or _STRUCT.
  uint64_t kind;
  // The sizeof() of a value. Numbers, arrays and plain C text may leave it at 0.
  size_t value_size;
  // An array's length, or the greatest length of text or a list.
  size_t len;
  // The type of an array's or a list's elements, or the integer that holds an enum.
  const struct hivesync_type *element;
  // A struct's name, such as "ArmState" or "sensor_msgs/msg/Image".
  const char *name;
  const struct hivesync_member *members;
  size_t member_count;
  const struct hivesync_variant *variants;
  size_t variant_count;
  // For text or a list that keeps its elements elsewhere, as std::vector does: gives them and their
  // number. It then needs no `len`.
  const void *(*view)(const void *value, size_t *count);
  // Comes with `view`: gives the value this many elements, and returns them. Null means no memory.
  void *(*resize)(void *value, size_t count);
} hivesync_type;

// What a topic's samples are, as MCAP describes them. hivesync passes it on to subscribers,
// recordings and other hives.
typedef struct hivesync_schema {
  // sizeof(hivesync_schema).
  size_t size;
  // The name of the type, such as "sensor_msgs/msg/Image".
  const char *name;
  // The language of the definition, such as "protobuf". That of hivesync's own types is "ros2msg".
  const char *encoding;
  const void *definition;
  size_t definition_len;
} hivesync_schema;

// How to open either end of a bulk topic. Zeros and nulls are the defaults.
typedef struct hivesync_bulk_options {
  // sizeof(hivesync_bulk_options).
  size_t size;
  // The struct that each frame is, such as an image. By default frames are plain bytes.
  const struct hivesync_type *of;
  // The name of an iceoryx2 service to use, such as another program's.
  const char *service;
  // How many frames may wait for a subscriber, from 1 to 4. The default is 2.
  size_t depth;
  // How many frames a publisher's pool starts with. The default is 6.
  size_t frames;
  // For a publisher that encodes its frames itself: what they are.
  const struct hivesync_schema *schema;
} hivesync_bulk_options;

// When a value was made, and by whom. Set `size` before a call fills the rest.
typedef struct hivesync_stamp {
  // sizeof(hivesync_stamp).
  size_t size;
  // Its source time. It is 0 for a frame that has no type.
  int64_t time_ns;
  // A tick's number, or a sample's or a frame's sequence number. It is 0 for a frame that has no type.
  uint64_t sequence;
  // How many were lost just before it.
  uint64_t missed;
  // For a tick: how long ago it was committed, on the hive's clock.
  uint64_t age_ns;
  // For a sample or a frame: the name of its publisher's node, or else empty. It stays valid until
  // the subscriber is read again, or the frame is closed.
  const char *publisher;
  // For a tick: false if fields with a resolution are rounded, as by a link or by reading every tick.
  bool is_exact;
} hivesync_stamp;

// The hive's clock at one moment. Set `size` before a call fills the rest.
typedef struct hivesync_clock_state {
  // sizeof(hivesync_clock_state).
  size_t size;
  // What hivesync_node_now() gives.
  int64_t now_ns;
  // It passes as the clock does, but never jumps. Only differences mean anything.
  uint64_t steady_ns;
  // Whether a simulator or a replay drives the clock.
  bool is_simulated;
} hivesync_clock_state;

// How a peer's hivesync_now_ns() relates to this host's. It does not apply to source times of any
// other clock, such as a sensor's. Set `size` before a call fills the rest.
typedef struct hivesync_clock_offset {
  // sizeof(hivesync_clock_offset).
  size_t size;
  // The peer's clock less this host's. Subtract it from a mirror's source time to get a local time.
  int64_t offset_ns;
  // The most by which that can be wrong, either way.
  uint64_t uncertainty_ns;
  // False until a link has measured the offset, and while the link is down.
  bool is_known;
} hivesync_clock_offset;

// Something that a hive has. Set `size` before a call fills the rest. Its name stays valid until the
// directory is listed or waited on again.
typedef struct hivesync_entry {
  // sizeof(hivesync_entry).
  size_t size;
  const char *name;
  // HIVESYNC_TABLE or one of its kin.
  uint32_t kind;
  // Whether it has just gone.
  bool is_removed;
} hivesync_entry;

// One field of a description. Set `size` before a call fills the rest. Its text stays valid as long as
// the description, and is empty where the field has none.
typedef struct hivesync_field_info {
  // sizeof(hivesync_field_info).
  size_t size;
  // Nested names are dotted.
  const char *name;
  // Such as "f32[3]" or "text(64)".
  const char *type_name;
  const char *unit;
  const char *description;
  // 0 if it is exact.
  double resolution;
} hivesync_field_info;

// How a node deals with events. Zeros and nulls are the defaults.
typedef struct hivesync_events_options {
  // sizeof(hivesync_events_options).
  size_t size;
  // The nodes of the stores to use, the best first. The default is any.
  const char *const *stores;
  size_t store_count;
  // How many stores must keep an event. The default is 1.
  size_t copies;
  // A capability token, as text.
  const char *token;
} hivesync_events_options;

// An event to publish.
typedef struct hivesync_draft {
  // sizeof(hivesync_draft).
  size_t size;
  // From 0 to 39,999. Kinds from 20,000 to 29,999 are ephemeral, and need no store.
  uint64_t kind;
  const void *content;
  size_t content_len;
  // Twice `tag_count` texts: each tag's key, and then its value.
  const char *const *tags;
  size_t tag_count;
  // HIVESYNC_URGENT, or 0.
  uint64_t flags;
} hivesync_draft;

// Which events to get. Zeros and nulls match every event.
typedef struct hivesync_filter {
  // sizeof(hivesync_filter).
  size_t size;
  const uint16_t *kinds;
  size_t kind_count;
  // Public keys, as text.
  const char *const *authors;
  size_t author_count;
  // As in a draft.
  const char *const *tags;
  size_t tag_count;
  // Nanoseconds since 1970.
  uint64_t since_ns;
  uint64_t until_ns;
} hivesync_filter;

// An event, or news of the subscription. Set `size` before a call fills the rest. Its pointers stay
// valid until the subscription is read again.
typedef struct hivesync_delivery {
  // sizeof(hivesync_delivery).
  size_t size;
  // HIVESYNC_EVENT or one of its kin. Only an event has the members after `missed`.
  uint32_t what;
  uint64_t missed;
  uint16_t kind;
  // Nanoseconds since 1970.
  uint64_t created_at_ns;
  // Its author's public key, as text.
  const char *author;
  const uint8_t *content;
  size_t content_len;
} hivesync_delivery;

// What is known of a tick besides its values.
typedef struct hivesync_tick {
  // A table's first is 1.
  uint64_t tick;
  // Its source time.
  int64_t time_ns;
  // When it was committed, by hivesync_now_ns().
  uint64_t committed_ns;
  // Set by hivesync_reader_next(): how many ticks were skipped between the last one that it
  // returned and this one. For its first tick, that is all earlier ticks. A look-up in a mirror's
  // history sets it to the ticks that the link has left out there.
  uint64_t missed;
  bool writer_alive;
} hivesync_tick;

// Any handle that can be waited on.
typedef struct hivesync_any_source {
  // HIVESYNC_SOURCE_READER or one of its kin, which must be that of the handle.
  uint32_t kind;
  void *handle;
} hivesync_any_source;

// How to send one message. Zeros are the defaults.
typedef struct hivesync_send_options {
  // sizeof(hivesync_send_options).
  size_t size;
  // HIVESYNC_URGENT, or 0.
  uint64_t flags;
  // How long to wait for room.
  uint64_t timeout_ns;
  // Unless it is 0: the message is dropped if it has not been read this long after the call.
  uint64_t time_to_live_ns;
} hivesync_send_options;

// Identifies a durable message.
typedef struct hivesync_message_id {
  uint8_t bytes[16];
} hivesync_message_id;

// A message. Its pointers stay valid until the inbox is read again or closed.
typedef struct hivesync_message {
  // It is followed by a NUL that `len` does not count.
  const uint8_t *payload;
  size_t len;
  const char *sender_name;
  // The sender's public key.
  uint8_t sender[32];
} hivesync_message;

// How to join. Zeros and nulls are the defaults.
typedef struct hivesync_options {
  // A name or a directory. The default is what HIVESYNC_HIVE gives.
  const char *hive;
  // The Unix group that shares the hive.
  const char *group;
  // A file from `hivesync keygen`. The default is a fresh key.
  const char *key_file;
  // HIVESYNC_SPIN_THEN_SLEEP, HIVESYNC_SPIN or HIVESYNC_SLEEP.
  uint32_t wait_mode;
  // The size of each lane that it sends on.
  size_t lane_bytes;
  // The size of each ring that it publishes to.
  size_t topic_bytes;
  // For later versions; it must be zeros.
  uint64_t reserved[8];
} hivesync_options;

// More of how to join. Zeros and nulls are the defaults.
typedef struct hivesync_node_options {
  // sizeof(hivesync_node_options).
  size_t size;
  // Any of HIVESYNC_REQUESTS and HIVESYNC_CAPTURE.
  uint64_t flags;
  // What the node can do, so that others find it.
  const char *const *capabilities;
  size_t capability_count;
  // If there are any: the only keys whose messages and requests it accepts, as text.
  const char *const *contacts;
  size_t contact_count;
  // How often a sleeping thread wakes to look for a dead peer. The default is 50 ms.
  uint64_t liveness_interval_ns;
  // Where its persistent parameters are kept. The default is what HIVESYNC_STATE gives.
  const char *state_directory;
} hivesync_node_options;

// A parameter to declare. It needs a name, a type and a default; all else may be zeros and nulls.
typedef struct hivesync_param_spec {
  // sizeof(hivesync_param_spec).
  size_t size;
  const char *name;
  const struct hivesync_type *of;
  const void *default_value;
  // The limits of its number, or of each number in it.
  const double *min;
  const double *max;
  const char *unit;
  const char *description;
  // HIVESYNC_PERSIST, or 0.
  uint64_t flags;
  // Checks each new value, which has been put into `candidate`. It returns null to accept the value,
  // and else the reason. It runs on any thread, and must not declare or set parameters.
  const char *(*validate)(const void *candidate, void *context);
  // A value of the type, for the library's own use. Like `context`, it must outlive the parameter.
  void *candidate;
  void *context;
} hivesync_param_spec;

// How a parameter was declared. hivesync_describe() gives its type, unit and description. Set `size`
// before a call fills the rest.
typedef struct hivesync_param_info {
  // sizeof(hivesync_param_info).
  size_t size;
  // The limits of its number, or of each number in it. Where there is none, it is infinite.
  double min;
  double max;
  // Whether its value is kept in a file.
  bool persists;
} hivesync_param_info;

// A new value for one parameter.
typedef struct hivesync_param_change {
  // sizeof(hivesync_param_change).
  size_t size;
  const char *name;
  // The type of `value`. It need not be the parameter's own, if the value fits that.
  const struct hivesync_type *of;
  const void *value;
} hivesync_param_change;

// A node of this hive or of a peer. Set `size` before a call fills the rest. Its text stays valid until
// the presence is searched or waited on again.
typedef struct hivesync_node_info {
  // sizeof(hivesync_node_info).
  size_t size;
  const char *name;
  // Its public key, as text.
  const char *key;
  // What it can do, with spaces between.
  const char *capabilities;
  bool takes_requests;
  // Whether it has just left or died.
  bool has_left;
} hivesync_node_info;

// A table's field. With only a name, it is one exact double.
typedef struct hivesync_field_spec {
  const char *name;
  // HIVESYNC_F64 or one of its kin.
  uint32_t field_type;
  // 0 for one value that is no array.
  size_t array_len;
  // If it is not 0, readers of every tick get floats to within half of it.
  double resolution;
  // Whether both ends of a link extrapolate it along its last slope. This needs a resolution.
  bool trajectory;
} hivesync_field_spec;

// A field of one writer or reader. It needs no closing.
typedef struct hivesync_field {
  uint32_t owner;
  uint32_t index;
} hivesync_field;

// A call to be made, and then its outcome.
typedef struct hivesync_call {
  // sizeof(hivesync_call).
  size_t size;
  // A node's name or key.
  const char *to;
  const char *method;
  const void *arguments;
  size_t arguments_len;
  // HIVESYNC_URGENT, or 0.
  uint64_t flags;
  // How long to wait. After that, the request is no longer handed to its server.
  uint64_t timeout_ns;
  // Gets the reply, which stays valid until the exchange is used again.
  const uint8_t *reply;
  size_t reply_len;
  // Gets the code of a HIVESYNC_FAULT, and otherwise 0.
  uint64_t fault;
} hivesync_call;

// A topic's sample. Its pointer stays valid until the subscriber is read again or closed.
typedef struct hivesync_sample {
  // It is followed by a NUL that `len` does not count.
  const uint8_t *payload;
  size_t len;
  // How many of its publisher's were lost before it.
  uint64_t missed;
} hivesync_sample;

// How to write a table. Zeros are the defaults.
typedef struct hivesync_writer_options {
  // sizeof(hivesync_writer_options).
  size_t size;
  // Any of HIVESYNC_START_FROM_ZERO, HIVESYNC_KEEP_FIELDS and HIVESYNC_CLASSIC.
  uint64_t flags;
  // The least size of its log, which is how far a reader of every tick may fall behind.
  size_t log_bytes;
  // How much source time the table's history keeps, for any reader to look up. By default it has none.
  uint64_t history_ns;
  // The memory of that history. By default there is room for 1,250 ticks a second, up to 64 MiB. With
  // only this, the history is as long as fits.
  size_t history_bytes;
} hivesync_writer_options;

// Something to wait on. Set one member, and leave the others null. After hivesync_reader_next(), a
// table is ready when another tick is queued. After hivesync_reader_latest(), it is ready when
// there is a newer tick.
typedef struct hivesync_source {
  struct hivesync_reader *reader;
  struct hivesync_inbox *inbox;
  struct hivesync_subscriber *subscriber;
} hivesync_source;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// Opens a bulk topic for frames whose data has up to `max_bytes`. `options` may be null.
hivesync_status hivesync_bulk_publisher_open(const struct hivesync_node *node,
                                             const char *topic,
                                             size_t max_bytes,
                                             const struct hivesync_bulk_options *options,
                                             struct hivesync_bulk_publisher **publisher);

// Lends `len` bytes to fill. For a typed topic they become the member `data`, and `value` has the
// other members. Otherwise `value` is not used.
hivesync_status hivesync_bulk_publisher_loan(struct hivesync_bulk_publisher *publisher,
                                             const void *value,
                                             size_t len,
                                             struct hivesync_loan **loan);

// Publishes a copy of a typed topic's whole value. `time_ns` is its source time, or null for now.
hivesync_status hivesync_bulk_publisher_publish(struct hivesync_bulk_publisher *publisher,
                                                const void *value,
                                                const int64_t *time_ns);

// How many subscribers there are. It is 0 if `publisher` is null.
size_t hivesync_bulk_publisher_subscribers(const struct hivesync_bulk_publisher *publisher);

// Publish its loans first.
void hivesync_bulk_publisher_close(struct hivesync_bulk_publisher *publisher);

// The bytes to fill, which stay valid as long as the loan. It is null if `loan` is.
uint8_t *hivesync_loan_data(struct hivesync_loan *loan);

// Publishes the frame, and frees the loan whatever the outcome. `time_ns` is a typed frame's source
// time, or null for now.
hivesync_status hivesync_loan_publish(struct hivesync_loan *loan, const int64_t *time_ns);

// Gives a frame back unpublished.
void hivesync_loan_close(struct hivesync_loan *loan);

// `options` may be null.
hivesync_status hivesync_bulk_subscriber_open(const struct hivesync_node *node,
                                              const char *topic,
                                              const struct hivesync_bulk_options *options,
                                              struct hivesync_bulk_subscriber **subscriber);

// Waits for a frame. For a typed topic, `value` gets every member but `data`, which is left empty.
// Otherwise `value` is not used.
hivesync_status hivesync_bulk_subscriber_recv(struct hivesync_bulk_subscriber *subscriber,
                                              uint64_t timeout_ns,
                                              void *value,
                                              struct hivesync_frame **frame);

void hivesync_bulk_subscriber_close(struct hivesync_bulk_subscriber *subscriber);

// The frame's bytes, or those of its member `data`. They stay valid as long as the frame.
const uint8_t *hivesync_frame_data(const struct hivesync_frame *frame, size_t *len);

hivesync_status hivesync_frame_stamp(const struct hivesync_frame *frame,
                                     struct hivesync_stamp *stamp);

void hivesync_frame_close(struct hivesync_frame *frame);

// The time on the hive's clock. It is hivesync_now_ns(), unless a simulator or a replay drives that
// clock. Default source times and ages follow it. Time-outs stay on real time.
hivesync_status hivesync_node_now(const struct hivesync_node *node, int64_t *time_ns);

hivesync_status hivesync_node_clock(const struct hivesync_node *node,
                                    struct hivesync_clock_state *state);

// It reads a file, so keep it out of a fast loop. Clocks drift, so ask again about once a second.
hivesync_status hivesync_node_clock_offset(const struct hivesync_node *node,
                                           const char *peer,
                                           struct hivesync_clock_offset *offset);

// Waits until this much time has passed on the hive's clock.
hivesync_status hivesync_node_sleep(const struct hivesync_node *node, uint64_t duration_ns);

// Starts a timer, whose first cycle is due one period from now.
hivesync_status hivesync_timer_open(const struct hivesync_node *node,
                                    uint64_t period_ns,
                                    struct hivesync_timer **timer);

// Waits until the next cycle is due. `skipped`, which may be null, gets how many were skipped because
// the caller was late. After a time-out, the next call waits for the same cycle.
hivesync_status hivesync_timer_wait(struct hivesync_timer *timer,
                                    uint64_t timeout_ns,
                                    uint64_t *skipped);

void hivesync_timer_close(struct hivesync_timer *timer);

// `peer` is null for this hive.
hivesync_status hivesync_directory_open(const struct hivesync_node *node,
                                        const char *peer,
                                        struct hivesync_directory **directory);

// Takes the list as it is now, and gives its length. The time-out is for a peer.
hivesync_status hivesync_directory_list(struct hivesync_directory *directory,
                                        uint64_t timeout_ns,
                                        size_t *count);

// Gives one entry of that list.
hivesync_status hivesync_directory_entry(const struct hivesync_directory *directory,
                                         size_t index,
                                         struct hivesync_entry *entry);

// Waits for an entry to come or go. The first changes add all that has not been listed.
hivesync_status hivesync_directory_next(struct hivesync_directory *directory,
                                        uint64_t timeout_ns,
                                        struct hivesync_entry *entry);

void hivesync_directory_close(struct hivesync_directory *directory);

// Finds the fields of an entry, and reads none of its data. The time-out is for a peer's.
hivesync_status hivesync_describe(const struct hivesync_node *node,
                                  uint32_t kind,
                                  const char *name,
                                  uint64_t timeout_ns,
                                  struct hivesync_description **description);

// Gives a topic's schema, which stays valid as long as the description. Its members are empty if
// there is none.
hivesync_status hivesync_description_schema(const struct hivesync_description *description,
                                            struct hivesync_schema *schema);

// It is 0 if `description` is null.
size_t hivesync_description_field_count(const struct hivesync_description *description);

hivesync_status hivesync_description_field(const struct hivesync_description *description,
                                           size_t index,
                                           struct hivesync_field_info *field);

void hivesync_description_close(struct hivesync_description *description);

// `options` may be null.
hivesync_status hivesync_events_open(const struct hivesync_node *node,
                                     const struct hivesync_events_options *options,
                                     struct hivesync_events **events);

// Signs and publishes an event. Unless it is ephemeral, this waits until a store has it on disk.
hivesync_status hivesync_events_publish(struct hivesync_events *events,
                                        const struct hivesync_draft *draft,
                                        uint64_t timeout_ns);

void hivesync_events_close(struct hivesync_events *events);

// `filter` may be null, for every event.
hivesync_status hivesync_events_subscribe(const struct hivesync_events *events,
                                          const struct hivesync_filter *filter,
                                          struct hivesync_subscription **subscription);

hivesync_status hivesync_subscription_next(struct hivesync_subscription *subscription,
                                           uint64_t timeout_ns,
                                           struct hivesync_delivery *delivery);

// The first value of the last event's tag that has this key, or null. It stays valid until the next
// such call.
const char *hivesync_subscription_tag(struct hivesync_subscription *subscription, const char *key);

void hivesync_subscription_close(struct hivesync_subscription *subscription);

// Has the mirror of a peer's table keep a history, from its next tick on. The limits are as in
// hivesync_writer_options. It does nothing for a local table, whose writer decides.
hivesync_status hivesync_reader_keep_history(struct hivesync_reader *reader,
                                             uint64_t history_ns,
                                             size_t history_bytes);

// The oldest and the newest source time that can be looked up now.
hivesync_status hivesync_reader_kept_times(struct hivesync_reader *reader,
                                           int64_t *oldest_ns,
                                           int64_t *newest_ns);

// Reads the last tick whose source time is not after `time_ns`, and never waits. A time that is older
// than the history, or newer than the newest tick, gives HIVESYNC_OUTSIDE_HISTORY. `flags` is
// HIVESYNC_INTERPOLATE or 0. `tick` may be null.
hivesync_status hivesync_reader_at(struct hivesync_reader *reader,
                                   int64_t time_ns,
                                   uint64_t flags,
                                   struct hivesync_tick *tick);

// Copies every tick from `since_ns` to `until_ns`, both included, into the reader, and gives their
// number. Either time may be null, for no limit. A start that is older than the history gives
// HIVESYNC_OUTSIDE_HISTORY. The copy lasts until this next succeeds.
hivesync_status hivesync_reader_range(struct hivesync_reader *reader,
                                      const int64_t *since_ns,
                                      const int64_t *until_ns,
                                      size_t *count);

// Reads one tick of that copy, for hivesync_reader_get_f64() and its kin. The oldest has the index 0.
// `tick` may be null.
hivesync_status hivesync_reader_range_tick(struct hivesync_reader *reader,
                                           size_t index,
                                           struct hivesync_tick *tick);

// As hivesync_reader_keep_history().
hivesync_status hivesync_typed_reader_keep_history(struct hivesync_typed_reader *reader,
                                                   uint64_t history_ns,
                                                   size_t history_bytes);

// As hivesync_reader_kept_times().
hivesync_status hivesync_typed_reader_kept_times(struct hivesync_typed_reader *reader,
                                                 int64_t *oldest_ns,
                                                 int64_t *newest_ns);

// As hivesync_reader_at(). `stamp` may be null.
hivesync_status hivesync_typed_reader_at(struct hivesync_typed_reader *reader,
                                         int64_t time_ns,
                                         uint64_t flags,
                                         void *value,
                                         struct hivesync_stamp *stamp);

// As hivesync_reader_range().
hivesync_status hivesync_typed_reader_range(struct hivesync_typed_reader *reader,
                                            const int64_t *since_ns,
                                            const int64_t *until_ns,
                                            size_t *count);

// Reads one tick of that copy. The oldest has the index 0. `stamp` may be null.
hivesync_status hivesync_typed_reader_range_tick(const struct hivesync_typed_reader *reader,
                                                 size_t index,
                                                 void *value,
                                                 struct hivesync_stamp *stamp);

// The newest source time that the histories of all these readers' tables have reached. Look each of
// them up at that time to get values that belong together. Their source times must be on one clock.
hivesync_status hivesync_newest_common_time(const struct hivesync_any_source *readers,
                                            size_t count,
                                            int64_t *time_ns);

// Sends up to 65,535 bytes to a node, by name or key, and waits up to the time-out for room.
// `unread` may be null. It gets the number of earlier messages that were never read because the
// receiver left, also when the result is HIVESYNC_OFFLINE.
hivesync_status hivesync_node_send(struct hivesync_node *node,
                                   const char *to,
                                   const void *payload,
                                   size_t len,
                                   uint64_t timeout_ns,
                                   uint64_t *unread);

// As hivesync_node_send(), for a message that is urgent or has a time to live. `options` may be null.
hivesync_status hivesync_node_send_with(struct hivesync_node *node,
                                        const char *to,
                                        const void *payload,
                                        size_t len,
                                        const struct hivesync_send_options *options,
                                        uint64_t *unread);

// Gives up to 64,000 bytes to the outbox of `hivesync serve --outbox DIR`, and returns once they are
// on disk. The outbox delivers them when the receiver can be reached. With a time to live of 0, the
// outbox's own applies. `id` may be null; it gets the message's id.
//
// The result is HIVESYNC_OFFLINE if no outbox has come in time, and HIVESYNC_REJECTED if it is full.
// After HIVESYNC_TIMED_OUT the message may have been stored all the same.
hivesync_status hivesync_node_send_durable(struct hivesync_node *node,
                                           const char *to,
                                           const void *payload,
                                           size_t len,
                                           uint64_t time_to_live_ns,
                                           uint64_t timeout_ns,
                                           struct hivesync_message_id *id);

// Waits until every message that had to cross a link is in its receiver's queue.
hivesync_status hivesync_node_flush(struct hivesync_node *node, uint64_t timeout_ns);

// A node has one inbox open at a time.
hivesync_status hivesync_inbox_open(const struct hivesync_node *node,
                                    struct hivesync_inbox **inbox);

hivesync_status hivesync_inbox_recv(struct hivesync_inbox *inbox,
                                    uint64_t timeout_ns,
                                    struct hivesync_message *message);

// The id of the message that was last read, or null unless that was a durable one. It stays valid
// until the inbox is read again or closed.
const struct hivesync_message_id *hivesync_inbox_message_id(const struct hivesync_inbox *inbox);

// Tells its outbox that the last message has been dealt with, if that was a durable one. Reading
// the inbox again, waiting on it and closing it do that too.
hivesync_status hivesync_inbox_acknowledge(struct hivesync_inbox *inbox);

// Leaves the last message in its outbox, if it was a durable one and is not acknowledged yet. It
// comes again.
hivesync_status hivesync_inbox_decline(struct hivesync_inbox *inbox);

void hivesync_inbox_close(struct hivesync_inbox *inbox);

// Joins a hive under a name that no other live node has. `options` may be null.
hivesync_status hivesync_node_join(const char *name,
                                   const struct hivesync_options *options,
                                   struct hivesync_node **node);

// As hivesync_node_join(), for a node that will make or answer requests.
hivesync_status hivesync_node_join_with_requests(const char *name,
                                                 const struct hivesync_options *options,
                                                 struct hivesync_node **node);

// As hivesync_node_join(), with more options. Either may be null.
hivesync_status hivesync_node_join_with(const char *name,
                                        const struct hivesync_options *options,
                                        const struct hivesync_node_options *more,
                                        struct hivesync_node **node);

// Like every function that closes, it takes null too.
void hivesync_node_close(struct hivesync_node *node);

// The host's monotonic clock. hivesync_node_now() is the same, unless the hive's clock is simulated.
uint64_t hivesync_now_ns(void);

// Declares a parameter, which any node may then list, get, set and watch.
hivesync_status hivesync_param_declare(const struct hivesync_node *node,
                                       const struct hivesync_param_spec *spec,
                                       struct hivesync_param **param);

// A number that rises whenever any parameter of this node is set. It costs one load from memory, so a
// control loop can call hivesync_param_get() only when this has changed. It is 0 if `param` is null.
uint64_t hivesync_param_version(const struct hivesync_param *param);

// Copies its value.
hivesync_status hivesync_param_get(const struct hivesync_param *param, void *value);

// Sets it as another node would, with the same checks.
hivesync_status hivesync_param_set(const struct hivesync_param *param, const void *value);

void hivesync_param_close(struct hivesync_param *param);

// `owner` is a node such as "arm" or "rover:arm", which need not be online yet.
hivesync_status hivesync_params_open(const struct hivesync_node *node,
                                     const char *owner,
                                     struct hivesync_params **params);

// Copies a parameter's value into a value of the type `of`.
hivesync_status hivesync_params_get(struct hivesync_params *params,
                                    const char *name,
                                    const struct hivesync_type *of,
                                    uint64_t timeout_ns,
                                    void *value);

// As hivesync_params_get(), for the value that a reset gives.
hivesync_status hivesync_params_get_default(struct hivesync_params *params,
                                            const char *name,
                                            const struct hivesync_type *of,
                                            uint64_t timeout_ns,
                                            void *value);

hivesync_status hivesync_params_info(struct hivesync_params *params,
                                     const char *name,
                                     uint64_t timeout_ns,
                                     struct hivesync_param_info *info);

// Sets all of these as one change, or none.
hivesync_status hivesync_params_set(struct hivesync_params *params,
                                    const struct hivesync_param_change *changes,
                                    size_t count,
                                    uint64_t timeout_ns);

// Gives these parameters their defaults, as one change.
hivesync_status hivesync_params_reset(struct hivesync_params *params,
                                      const char *const *names,
                                      size_t count,
                                      uint64_t timeout_ns);

// Waits for a parameter that is new or has been set. Its name stays valid until the next such call.
hivesync_status hivesync_params_next(struct hivesync_params *params,
                                     uint64_t timeout_ns,
                                     const char **name);

void hivesync_params_close(struct hivesync_params *params);

hivesync_status hivesync_presence_open(const struct hivesync_node *node,
                                       struct hivesync_presence **presence);

// Finds the nodes that have a capability, or with null all of them, and gives their number.
hivesync_status hivesync_presence_find(struct hivesync_presence *presence,
                                       const char *capability,
                                       size_t *count);

// Gives one of the nodes that were found.
hivesync_status hivesync_presence_node(const struct hivesync_presence *presence,
                                       size_t index,
                                       struct hivesync_node_info *node);

// Waits for a node to join or leave. The first calls give those that are online.
hivesync_status hivesync_presence_next(struct hivesync_presence *presence,
                                       uint64_t timeout_ns,
                                       struct hivesync_node_info *node);

void hivesync_presence_close(struct hivesync_presence *presence);

// The table need not exist yet, and may be a peer's, as in "rover:arm/joints".
hivesync_status hivesync_reader_open(const struct hivesync_node *node,
                                     const char *table,
                                     struct hivesync_reader **reader);

// Selects a field to read, and gives its handle. The field must have the name, type and length of
// `spec`. Later reads copy its values, and fail while the table has no such field.
hivesync_status hivesync_reader_field(struct hivesync_reader *reader,
                                      const struct hivesync_field_spec *spec,
                                      struct hivesync_field *field);

// Reads the newest values, all from one tick. It never waits. `tick` may be null. A local table's
// values are exact, and a peer's are rounded to their resolutions.
hivesync_status hivesync_reader_latest(struct hivesync_reader *reader, struct hivesync_tick *tick);

// As hivesync_reader_latest(), but gives HIVESYNC_STALE if the newest tick was committed more than
// `max_age_ns` ago. Read commands this way: a table keeps its values when its writer hangs or dies.
hivesync_status hivesync_reader_latest_within(struct hivesync_reader *reader,
                                              uint64_t max_age_ns,
                                              struct hivesync_tick *tick);

// Whether the last read has given the writer's own values. If not, fields with a resolution may be
// off by half of it. It is false if `reader` is null.
bool hivesync_reader_is_exact(const struct hivesync_reader *reader);

// How long ago the tick that was last read was committed, on the hive's clock. It is HIVESYNC_FOREVER
// before the first read, or if `reader` is null.
uint64_t hivesync_reader_age_ns(const struct hivesync_reader *reader);

// Waits until there is a newer tick than hivesync_reader_latest() last returned, or the writer
// leaves.
hivesync_status hivesync_reader_wait(struct hivesync_reader *reader, uint64_t timeout_ns);

// Reads the next tick, so that every tick is seen in turn. Fields with a resolution are rounded.
// `tick` may be null.
hivesync_status hivesync_reader_next(struct hivesync_reader *reader,
                                     uint64_t timeout_ns,
                                     struct hivesync_tick *tick);

// Copies all of a field's values from the tick that was last read.
hivesync_status hivesync_reader_get_f64(const struct hivesync_reader *reader,
                                        struct hivesync_field field,
                                        double *values,
                                        size_t count);

hivesync_status hivesync_reader_get_f32(const struct hivesync_reader *reader,
                                        struct hivesync_field field,
                                        float *values,
                                        size_t count);

hivesync_status hivesync_reader_get_i64(const struct hivesync_reader *reader,
                                        struct hivesync_field field,
                                        int64_t *values,
                                        size_t count);

hivesync_status hivesync_reader_get_u64(const struct hivesync_reader *reader,
                                        struct hivesync_field field,
                                        uint64_t *values,
                                        size_t count);

hivesync_status hivesync_reader_get_bool(const struct hivesync_reader *reader,
                                         struct hivesync_field field,
                                         bool *values,
                                         size_t count);

void hivesync_reader_close(struct hivesync_reader *reader);

// The node must have joined with hivesync_node_join_with_requests(). It has one exchange open at a time.
hivesync_status hivesync_exchange_open(const struct hivesync_node *node,
                                       struct hivesync_exchange **exchange);

// Takes requests for a method from now on.
hivesync_status hivesync_exchange_offer(struct hivesync_exchange *exchange,
                                        const char *method,
                                        const char *description);

// Waits for a request. One whose caller has timed out is dropped and counted.
hivesync_status hivesync_exchange_next(struct hivesync_exchange *exchange,
                                       uint64_t timeout_ns,
                                       struct hivesync_request **request);

// The request's method, which stays valid as long as the request. It is empty if `request` is
// null.
const char *hivesync_request_method(const struct hivesync_request *request);

// The request's arguments, which stay valid as long as the request. `len` gets their length.
const uint8_t *hivesync_request_arguments(const struct hivesync_request *request, size_t *len);

// How much longer the caller will wait. It is HIVESYNC_FOREVER if the caller has no time-out, and
// 0 if `request` is null.
uint64_t hivesync_request_time_left_ns(const struct hivesync_request *request);

// Answers a request with up to 65,000 bytes, and frees it whatever the outcome. A reply to a caller
// that has left or given up is counted, and is no error.
hivesync_status hivesync_exchange_reply(struct hivesync_exchange *exchange,
                                        struct hivesync_request *request,
                                        const void *payload,
                                        size_t len);

// Answers a request with a fault, and frees it whatever the outcome. Codes from 100 up are the program's own.
hivesync_status hivesync_exchange_fail(struct hivesync_exchange *exchange,
                                       struct hivesync_request *request,
                                       uint16_t code,
                                       const char *message);

// Frees a request without an answer.
void hivesync_request_close(struct hivesync_request *request);

// Makes a call, and waits for its reply.
hivesync_status hivesync_exchange_call(struct hivesync_exchange *exchange,
                                       struct hivesync_call *call);

void hivesync_exchange_close(struct hivesync_exchange *exchange);

// Takes over the hive's clock, and stops it at `time_ns`. If another has it, this gives HIVESYNC_TAKEN.
hivesync_status hivesync_simulated_clock_open(const struct hivesync_node *node,
                                              int64_t time_ns,
                                              struct hivesync_simulated_clock **clock);

// Moves the clock forward to `time_ns`, where it then stands still. In lock-step, the consumers first
// finish with what has been written, and then with each of their timers on the way. It fails as
// hivesync_simulated_clock_settle() does, perhaps part of the way; call it again to go on.
hivesync_status hivesync_simulated_clock_advance_to(struct hivesync_simulated_clock *clock,
                                                    int64_t time_ns,
                                                    uint64_t timeout_ns);

// Moves the clock forward to `from_ns`, and lets it run on by itself, `speed` times faster than real
// time, until it reaches `until_ns`. It returns at once, and waits for no consumer.
hivesync_status hivesync_simulated_clock_run(struct hivesync_simulated_clock *clock,
                                             int64_t from_ns,
                                             int64_t until_ns,
                                             double speed);

// Makes a running clock stand still.
hivesync_status hivesync_simulated_clock_stop(struct hivesync_simulated_clock *clock);

// Sets the clock to any time, as for a seek. No time passes: ticks get no older, and timers come no
// closer.
hivesync_status hivesync_simulated_clock_jump_to(struct hivesync_simulated_clock *clock,
                                                 int64_t time_ns);

// Makes the clock wait for the node of this name, which need not have joined yet. Such a consumer has
// finished when it waits in hivesync with nothing left to read. Consumers run one at a time, in the
// order in which they were named.
hivesync_status hivesync_simulated_clock_lock_step(struct hivesync_simulated_clock *clock,
                                                   const char *consumer);

// Waits until every consumer has joined, and has finished with what has been written so far. After
// HIVESYNC_TIMED_OUT, call it again before writing more. HIVESYNC_OFFLINE reports a consumer that has
// left or died, and later calls go on without it.
hivesync_status hivesync_simulated_clock_settle(struct hivesync_simulated_clock *clock,
                                                uint64_t timeout_ns);

// After a time-out: the name of the consumer that has not joined, or has not finished. It is empty if
// there is none, or `clock` is null. The text stays valid until this is called again, or the clock is
// closed.
const char *hivesync_simulated_clock_awaited(struct hivesync_simulated_clock *clock);

void hivesync_simulated_clock_close(struct hivesync_simulated_clock *clock);

// The cause and remedy of this thread's last failure. The text stays valid until the thread calls
// this again.
const char *hivesync_last_error(void);

hivesync_status hivesync_publisher_open(const struct hivesync_node *node,
                                        const char *topic,
                                        struct hivesync_publisher **publisher);

// The same for samples that the program encodes itself, such as with Protocol Buffers.
hivesync_status hivesync_publisher_open_with_schema(const struct hivesync_node *node,
                                                    const char *topic,
                                                    const struct hivesync_schema *schema,
                                                    struct hivesync_publisher **publisher);

// Publishes up to 65,535 bytes.
hivesync_status hivesync_publisher_publish(struct hivesync_publisher *publisher,
                                           const void *payload,
                                           size_t len);

// The same, with a source time on any clock.
hivesync_status hivesync_publisher_publish_at(struct hivesync_publisher *publisher,
                                              const void *payload,
                                              size_t len,
                                              int64_t time_ns);

// How many subscribers there are. It is 0 if `publisher` is null.
size_t hivesync_publisher_subscribers(const struct hivesync_publisher *publisher);

void hivesync_publisher_close(struct hivesync_publisher *publisher);

hivesync_status hivesync_subscriber_open(const struct hivesync_node *node,
                                         const char *topic,
                                         struct hivesync_subscriber **subscriber);

hivesync_status hivesync_subscriber_recv(struct hivesync_subscriber *subscriber,
                                         uint64_t timeout_ns,
                                         struct hivesync_sample *sample);

// Gives the last sample's source time, sequence number and publisher.
hivesync_status hivesync_subscriber_stamp(const struct hivesync_subscriber *subscriber,
                                          struct hivesync_stamp *stamp);

void hivesync_subscriber_close(struct hivesync_subscriber *subscriber);

// Becomes the writer of a table that has the members of the struct `of`. `options` may be null.
hivesync_status hivesync_typed_writer_open(const struct hivesync_node *node,
                                           const char *table,
                                           const struct hivesync_type *of,
                                           const struct hivesync_writer_options *options,
                                           struct hivesync_typed_writer **writer);

// Publishes a value as one tick. `time_ns` is its source time, or null for now.
hivesync_status hivesync_typed_writer_write(struct hivesync_typed_writer *writer,
                                            const void *value,
                                            const int64_t *time_ns);

void hivesync_typed_writer_close(struct hivesync_typed_writer *writer);

// The table need not exist yet. If it does, and does not match `of`, this gives HIVESYNC_WRONG_TYPE.
hivesync_status hivesync_typed_reader_open(const struct hivesync_node *node,
                                           const char *table,
                                           const struct hivesync_type *of,
                                           struct hivesync_typed_reader **reader);

// Reads the newest tick, and never waits. One that is older than `max_age_ns`, which may be
// HIVESYNC_FOREVER, gives HIVESYNC_STALE. `stamp` may be null. A peer's values are rounded to their
// resolutions, and the stamp says so.
hivesync_status hivesync_typed_reader_latest(struct hivesync_typed_reader *reader,
                                             uint64_t max_age_ns,
                                             void *value,
                                             struct hivesync_stamp *stamp);

// Waits for the next tick, as hivesync_reader_next() does. `stamp` may be null.
hivesync_status hivesync_typed_reader_next(struct hivesync_typed_reader *reader,
                                           uint64_t timeout_ns,
                                           void *value,
                                           struct hivesync_stamp *stamp);

// Waits until there is a newer tick than the last that was read as the newest, or the writer leaves.
hivesync_status hivesync_typed_reader_wait(struct hivesync_typed_reader *reader,
                                           uint64_t timeout_ns);

void hivesync_typed_reader_close(struct hivesync_typed_reader *reader);

hivesync_status hivesync_typed_publisher_open(const struct hivesync_node *node,
                                              const char *topic,
                                              const struct hivesync_type *of,
                                              struct hivesync_typed_publisher **publisher);

// `time_ns` is its source time, or null for now.
hivesync_status hivesync_typed_publisher_publish(struct hivesync_typed_publisher *publisher,
                                                 const void *value,
                                                 const int64_t *time_ns);

// How many subscribers there are. It is 0 if `publisher` is null.
size_t hivesync_typed_publisher_subscribers(const struct hivesync_typed_publisher *publisher);

void hivesync_typed_publisher_close(struct hivesync_typed_publisher *publisher);

// If a publisher in this hive does not match `of`, this gives HIVESYNC_WRONG_TYPE.
hivesync_status hivesync_typed_subscriber_open(const struct hivesync_node *node,
                                               const char *topic,
                                               const struct hivesync_type *of,
                                               struct hivesync_typed_subscriber **subscriber);

// `stamp` may be null.
hivesync_status hivesync_typed_subscriber_recv(struct hivesync_typed_subscriber *subscriber,
                                               uint64_t timeout_ns,
                                               void *value,
                                               struct hivesync_stamp *stamp);

void hivesync_typed_subscriber_close(struct hivesync_typed_subscriber *subscriber);

hivesync_status hivesync_waiter_open(const struct hivesync_node *node,
                                     struct hivesync_waiter **waiter);

// Waits until a source is ready, and gives its index.
hivesync_status hivesync_waiter_wait(struct hivesync_waiter *waiter,
                                     const struct hivesync_source *sources,
                                     size_t count,
                                     uint64_t timeout_ns,
                                     size_t *ready);

// As hivesync_waiter_wait(), without waiting. After HIVESYNC_TIMED_OUT, the descriptor becomes
// readable when a source may be ready.
hivesync_status hivesync_waiter_poll(struct hivesync_waiter *waiter,
                                     const struct hivesync_source *sources,
                                     size_t count,
                                     size_t *ready);

// As hivesync_waiter_wait(), for sources of any kind. With a time-out of 0 it is as
// hivesync_waiter_poll().
hivesync_status hivesync_waiter_wait_any(struct hivesync_waiter *waiter,
                                         const struct hivesync_any_source *sources,
                                         size_t count,
                                         uint64_t timeout_ns,
                                         size_t *ready);

// A descriptor for epoll. Neither read from it nor close it.
hivesync_status hivesync_waiter_descriptor(struct hivesync_waiter *waiter, int *descriptor);

void hivesync_waiter_close(struct hivesync_waiter *waiter);

// Becomes the writer of a table with these fields. Fields that the last writer also had keep their
// values.
hivesync_status hivesync_writer_open(const struct hivesync_node *node,
                                     const char *table,
                                     const struct hivesync_field_spec *fields,
                                     size_t field_count,
                                     struct hivesync_writer **writer);

// As hivesync_writer_open(). `options` may be null.
hivesync_status hivesync_writer_open_with(const struct hivesync_node *node,
                                          const char *table,
                                          const struct hivesync_field_spec *fields,
                                          size_t field_count,
                                          const struct hivesync_writer_options *options,
                                          struct hivesync_writer **writer);

// Finds the field that has the name, type and length of `spec`.
hivesync_status hivesync_writer_field(struct hivesync_writer *writer,
                                      const struct hivesync_field_spec *spec,
                                      struct hivesync_field *field);

// Sets all of a field's values for the next tick. `count` is 1 for a field that is no array.
hivesync_status hivesync_writer_set_f64(struct hivesync_writer *writer,
                                        struct hivesync_field field,
                                        const double *values,
                                        size_t count);

hivesync_status hivesync_writer_set_f32(struct hivesync_writer *writer,
                                        struct hivesync_field field,
                                        const float *values,
                                        size_t count);

hivesync_status hivesync_writer_set_i64(struct hivesync_writer *writer,
                                        struct hivesync_field field,
                                        const int64_t *values,
                                        size_t count);

hivesync_status hivesync_writer_set_u64(struct hivesync_writer *writer,
                                        struct hivesync_field field,
                                        const uint64_t *values,
                                        size_t count);

hivesync_status hivesync_writer_set_bool(struct hivesync_writer *writer,
                                         struct hivesync_field field,
                                         const bool *values,
                                         size_t count);

// Publishes the values as one tick. It never waits for a reader.
hivesync_status hivesync_writer_commit(struct hivesync_writer *writer);

// The same, with a source time on any clock.
hivesync_status hivesync_writer_commit_at(struct hivesync_writer *writer, int64_t time_ns);

void hivesync_writer_close(struct hivesync_writer *writer);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* HIVESYNC_H */
