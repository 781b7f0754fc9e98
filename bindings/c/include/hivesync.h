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

// A flag: the message or request overtakes a link's other traffic.
#define HIVESYNC_URGENT 1

// Polls for up to 50 us while that keeps paying off, then sleeps.
#define HIVESYNC_SPIN_THEN_SLEEP 0

// Polls. The lowest latency, for a whole core.
#define HIVESYNC_SPIN 1

// Sleeps at once.
#define HIVESYNC_SLEEP 2

// A time-out that never passes.
#define HIVESYNC_FOREVER 18446744073709551615ull

// The most sources of one wait.
#define HIVESYNC_MAX_SOURCES 256

// A flag: every field starts at zero, and not at the last writer's value. Use it for commands.
#define HIVESYNC_START_FROM_ZERO 2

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
  // The field has another type or length.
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
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum hivesync_status hivesync_status;
#else
typedef int32_t hivesync_status;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// Makes and answers a node's requests.
typedef struct hivesync_exchange hivesync_exchange;

// Receives a node's messages.
typedef struct hivesync_inbox hivesync_inbox;

// One membership of a hive. It lasts until it and all that it has opened are closed.
typedef struct hivesync_node hivesync_node;

// Publishes to a topic. It never waits for a subscriber.
typedef struct hivesync_publisher hivesync_publisher;

// Reads a table, through new writers and new fields.
typedef struct hivesync_reader hivesync_reader;

// A request that has yet to be answered. Answering it, or closing it, frees it.
typedef struct hivesync_request hivesync_request;

// Receives what is published after it was opened.
typedef struct hivesync_subscriber hivesync_subscriber;

// Waits until any of several sources has something to read.
typedef struct hivesync_waiter hivesync_waiter;

// The one writer of a table. The table outlives it.
typedef struct hivesync_writer hivesync_writer;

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

// A table's field. With only a name, it is one exact double.
typedef struct hivesync_field_spec {
  const char *name;
  // HIVESYNC_F64 or one of its kin.
  uint32_t field_type;
  // 0 for one value that is no array.
  size_t array_len;
  // If it is not 0, readers of every tick get floats to within half of it.
  double resolution;
  // Whether the writer and its readers extrapolate it along its last slope. This needs a
  // resolution.
  bool trajectory;
} hivesync_field_spec;

// A field of one writer or reader. It needs no closing.
typedef struct hivesync_field {
  uint32_t owner;
  uint32_t index;
} hivesync_field;

// What is known of a tick besides its values.
typedef struct hivesync_tick {
  // A table's first is 1.
  uint64_t tick;
  // Its source time.
  int64_t time_ns;
  // When it was committed, by hivesync_now_ns().
  uint64_t committed_ns;
  // Set by hivesync_reader_next(): how many ticks were skipped between the last one that it
  // returned and this one. For its first tick, that is all earlier ticks.
  uint64_t missed;
  bool writer_alive;
} hivesync_tick;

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

// Something to wait on. Set one member, and leave the others null. After hivesync_reader_next(), a
// table is ready when another tick is queued. After hivesync_reader_latest(), it is ready when
// there is a newer tick.
typedef struct hivesync_source {
  struct hivesync_reader *reader;
  struct hivesync_inbox *inbox;
  struct hivesync_subscriber *subscriber;
} hivesync_source;

// How to write a table. Zeros are the defaults.
typedef struct hivesync_writer_options {
  // sizeof(hivesync_writer_options).
  size_t size;
  // HIVESYNC_START_FROM_ZERO, or 0.
  uint64_t flags;
} hivesync_writer_options;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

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

// Waits until every message that had to cross a link is in its receiver's queue.
hivesync_status hivesync_node_flush(struct hivesync_node *node, uint64_t timeout_ns);

// A node has one inbox open at a time.
hivesync_status hivesync_inbox_open(const struct hivesync_node *node,
                                    struct hivesync_inbox **inbox);

hivesync_status hivesync_inbox_recv(struct hivesync_inbox *inbox,
                                    uint64_t timeout_ns,
                                    struct hivesync_message *message);

void hivesync_inbox_close(struct hivesync_inbox *inbox);

// Joins a hive under a name that no other live node has. `options` may be null.
hivesync_status hivesync_node_join(const char *name,
                                   const struct hivesync_options *options,
                                   struct hivesync_node **node);

// As hivesync_node_join(), for a node that will make or answer requests.
hivesync_status hivesync_node_join_with_requests(const char *name,
                                                 const struct hivesync_options *options,
                                                 struct hivesync_node **node);

// Like every function that closes, it takes null too.
void hivesync_node_close(struct hivesync_node *node);

// The monotonic clock that ticks are stamped with.
uint64_t hivesync_now_ns(void);

// The table need not exist yet, and may be a peer's, as in "rover:arm/joints".
hivesync_status hivesync_reader_open(const struct hivesync_node *node,
                                     const char *table,
                                     struct hivesync_reader **reader);

// Selects a field to read, and gives its handle. The field must have the name, type and length of
// `spec`. Later reads copy its values, and fail while the table has no such field.
hivesync_status hivesync_reader_field(struct hivesync_reader *reader,
                                      const struct hivesync_field_spec *spec,
                                      struct hivesync_field *field);

// Reads the newest values, exactly, and all from one tick. It never waits. `tick` may be null.
hivesync_status hivesync_reader_latest(struct hivesync_reader *reader, struct hivesync_tick *tick);

// As hivesync_reader_latest(), but gives HIVESYNC_STALE if the newest tick was committed more than
// `max_age_ns` ago. Read commands this way: a table keeps its values when its writer hangs or dies.
hivesync_status hivesync_reader_latest_within(struct hivesync_reader *reader,
                                              uint64_t max_age_ns,
                                              struct hivesync_tick *tick);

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

// The cause and remedy of this thread's last failure. The text stays valid until the thread calls
// this again.
const char *hivesync_last_error(void);

hivesync_status hivesync_publisher_open(const struct hivesync_node *node,
                                        const char *topic,
                                        struct hivesync_publisher **publisher);

// Publishes up to 65,535 bytes.
hivesync_status hivesync_publisher_publish(struct hivesync_publisher *publisher,
                                           const void *payload,
                                           size_t len);

void hivesync_publisher_close(struct hivesync_publisher *publisher);

hivesync_status hivesync_subscriber_open(const struct hivesync_node *node,
                                         const char *topic,
                                         struct hivesync_subscriber **subscriber);

hivesync_status hivesync_subscriber_recv(struct hivesync_subscriber *subscriber,
                                         uint64_t timeout_ns,
                                         struct hivesync_sample *sample);

void hivesync_subscriber_close(struct hivesync_subscriber *subscriber);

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
