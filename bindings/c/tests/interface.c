// The interface from plain C, with good arguments and bad. wrapper.cpp has the rest.
#define _XOPEN_SOURCE 700
#include <ftw.h>
#include <hivesync.h>
#include <poll.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(condition)                                                                    \
  do {                                                                                      \
    if (!(condition)) {                                                                     \
      fprintf(stderr, "line %d: %s (%s)\n", __LINE__, #condition, hivesync_last_error());   \
      exit(1);                                                                              \
    }                                                                                       \
  } while (0)
#define OK(call) CHECK((call) == HIVESYNC_OK)
#define FAILS(call, status, words) CHECK((call) == (status) && strstr(hivesync_last_error(), words))

static const uint64_t MINUTE = 60000000000;
static char directory[] = "/dev/shm/hivesync-c-XXXXXX";

static const hivesync_field_spec SPECS[] = {
    {.name = "x"},
    {.name = "v", .field_type = HIVESYNC_F32, .array_len = 2, .resolution = 0.5},
    {.name = "k", .field_type = HIVESYNC_I64},
    {.name = "n", .field_type = HIVESYNC_U64},
    {.name = "on", .field_type = HIVESYNC_BOOL, .array_len = 2},
};

static hivesync_node *join(const char *name) {
  hivesync_node *node;
  OK(hivesync_node_join(name, &(hivesync_options){.hive = directory}, &node));
  return node;
}

static void tables(hivesync_node *node) {
  hivesync_writer *writer, *second;
  hivesync_reader *reader;
  hivesync_field out[5], in[5];
  hivesync_tick tick;
  OK(hivesync_reader_open(node, "t", &reader));
  OK(hivesync_writer_open(node, "t", SPECS, 5, &writer));
  FAILS(hivesync_writer_open(node, "t", SPECS, 5, &second), HIVESYNC_TAKEN, "\"t\"");
  CHECK(second == NULL);
  for (int i = 0; i < 5; i++) {
    OK(hivesync_writer_field(writer, &SPECS[i], &out[i]));
    OK(hivesync_reader_field(reader, &SPECS[i], &in[i]));
  }
  double x = 0.1;
  float v[2] = {1.1f, -2};
  int64_t k = INT64_MIN;
  uint64_t n = UINT64_MAX;
  bool on[2] = {false, true};
  FAILS(hivesync_reader_latest(reader, &tick), HIVESYNC_NO_TICK, "no tick");
  FAILS(hivesync_reader_get_f64(reader, in[0], &x, 1), HIVESYNC_INVALID, "no tick has been read");
  OK(hivesync_writer_commit(writer));
  OK(hivesync_writer_set_f64(writer, out[0], &x, 1));
  OK(hivesync_writer_set_f32(writer, out[1], v, 2));
  OK(hivesync_writer_set_i64(writer, out[2], &k, 1));
  OK(hivesync_writer_set_u64(writer, out[3], &n, 1));
  OK(hivesync_writer_set_bool(writer, out[4], on, 2));
  FAILS(hivesync_writer_set_u64(writer, out[0], &n, 1), HIVESYNC_WRONG_TYPE, "is f64, not u64");
  FAILS(hivesync_writer_set_f32(writer, out[1], v, 1), HIVESYNC_WRONG_TYPE, "\"v\"");
  FAILS(hivesync_writer_set_f64(writer, in[0], &x, 1), HIVESYNC_INVALID, "not one that");
  FAILS(hivesync_writer_set_f64(writer, out[0], NULL, 1), HIVESYNC_INVALID, "null");
  OK(hivesync_writer_commit_at(writer, -7));

  x = v[0] = k = n = on[1] = 0;
  OK(hivesync_reader_wait(reader, HIVESYNC_FOREVER));
  OK(hivesync_reader_latest(reader, &tick));
  OK(hivesync_reader_get_f64(reader, in[0], &x, 1));
  OK(hivesync_reader_get_f32(reader, in[1], v, 2));
  OK(hivesync_reader_get_i64(reader, in[2], &k, 1));
  OK(hivesync_reader_get_u64(reader, in[3], &n, 1));
  OK(hivesync_reader_get_bool(reader, in[4], on, 2));
  CHECK(x == 0.1 && v[0] == 1.1f && k == INT64_MIN && n == UINT64_MAX && !on[0] && on[1]);
  CHECK(tick.tick == 2 && tick.time_ns == -7 && tick.writer_alive);
  CHECK(tick.committed_ns <= hivesync_now_ns() && hivesync_reader_is_exact(reader));
  FAILS(hivesync_reader_get_f32(reader, in[1], v, 3), HIVESYNC_WRONG_TYPE, "\"v\"");
  FAILS(hivesync_reader_field(reader, &(hivesync_field_spec){.name = "y"}, &in[0]),
        HIVESYNC_UNKNOWN_FIELD, "\"y\"");

  hivesync_writer_close(writer);
  OK(hivesync_reader_next(reader, 0, NULL));
  OK(hivesync_reader_next(reader, 0, &tick));
  OK(hivesync_reader_get_f32(reader, in[1], v, 2));
  CHECK(tick.tick == 2 && tick.missed == 0 && v[0] >= 0.85f && v[0] <= 1.35f);
  CHECK(!hivesync_reader_is_exact(reader));
  FAILS(hivesync_reader_next(reader, 0, &tick), HIVESYNC_WRITER_GONE, "gone");
  FAILS(hivesync_reader_next(reader, 1000, &tick), HIVESYNC_TIMED_OUT, "timed out");
  hivesync_reader_close(reader);
}

static void messages(hivesync_node *node) {
  static char big[70000];
  hivesync_inbox *inbox;
  hivesync_message message;
  uint64_t unread = 9, sent = 0;
  FAILS(hivesync_node_send(node, "b", "hi", 2, 0, NULL), HIVESYNC_OFFLINE, "\"b\"");
  hivesync_node *other = join("b");
  OK(hivesync_inbox_open(other, &inbox));
  hivesync_node_close(other);
  OK(hivesync_node_send(node, "b", "hi", 2, 0, &unread));
  OK(hivesync_node_flush(node, 0));
  OK(hivesync_inbox_recv(inbox, HIVESYNC_FOREVER, &message));
  FAILS(hivesync_node_send(node, "b", big, sizeof big, 0, NULL), HIVESYNC_OVERSIZE, "65535");
  FAILS(hivesync_node_send(node, "b", big, (size_t)-1, 0, NULL), HIVESYNC_INVALID, "negative");
  while (hivesync_node_send(node, "b", big, 1000, 0, NULL) == HIVESYNC_OK) sent++;
  FAILS(hivesync_node_send(node, "b", big, 1000, 1000, NULL), HIVESYNC_FULL, "full");
  CHECK(unread == 0 && message.len == 2 && !strcmp((const char *)message.payload, "hi"));
  CHECK(!strcmp(message.sender_name, "a"));
  hivesync_inbox_close(inbox);
  CHECK(hivesync_node_send(node, "b", NULL, 0, 0, &unread) == HIVESYNC_OFFLINE && unread == sent);
}

static void topics_and_waiting(hivesync_node *node) {
  hivesync_source sources[3] = {{0}};
  hivesync_publisher *publisher;
  hivesync_waiter *waiter;
  hivesync_sample sample;
  struct pollfd descriptor = {.events = POLLIN};
  size_t ready;
  OK(hivesync_inbox_open(node, &sources[0].inbox));
  OK(hivesync_subscriber_open(node, "s", &sources[1].subscriber));
  OK(hivesync_publisher_open(node, "s", &publisher));
  OK(hivesync_waiter_open(node, &waiter));
  OK(hivesync_waiter_descriptor(waiter, &descriptor.fd));
  FAILS(hivesync_waiter_wait(waiter, sources, 3, 0, &ready), HIVESYNC_INVALID, "just one");
  sources[2] = sources[0];
  FAILS(hivesync_waiter_wait(waiter, sources, 3, 0, &ready), HIVESYNC_INVALID, "twice");
  CHECK(hivesync_waiter_poll(waiter, sources, 2, &ready) == HIVESYNC_TIMED_OUT);
  OK(hivesync_publisher_publish(publisher, "a\0b", 3));
  CHECK(poll(&descriptor, 1, 60000) == 1);
  OK(hivesync_waiter_wait(waiter, sources, 2, HIVESYNC_FOREVER, &ready));
  OK(hivesync_subscriber_recv(sources[1].subscriber, 0, &sample));
  CHECK(ready == 1 && sample.len == 3 && !memcmp(sample.payload, "a\0b", 4) && sample.missed == 0);
  hivesync_waiter_close(waiter);
  hivesync_publisher_close(publisher);
  hivesync_subscriber_close(sources[1].subscriber);
  hivesync_inbox_close(sources[0].inbox);
}

static void commands(hivesync_node *node) {
  const hivesync_field_spec spec = {.name = "speed", .field_type = HIVESYNC_F64};
  hivesync_writer_options options = {.size = sizeof options, .flags = HIVESYNC_START_FROM_ZERO};
  hivesync_writer *writer;
  hivesync_reader *reader;
  hivesync_field written, read;
  double speed = 2;
  OK(hivesync_writer_open(node, "command", &spec, 1, &writer));
  OK(hivesync_writer_field(writer, &spec, &written));
  OK(hivesync_writer_set_f64(writer, written, &speed, 1));
  OK(hivesync_writer_commit(writer));
  hivesync_writer_close(writer);
  OK(hivesync_reader_open(node, "command", &reader));
  OK(hivesync_reader_field(reader, &spec, &read));
  poll(NULL, 0, 2);
  FAILS(hivesync_reader_latest_within(reader, 1000000, NULL), HIVESYNC_STALE, "stale");

  OK(hivesync_writer_open_with(node, "command", &spec, 1, &options, &writer));
  OK(hivesync_writer_commit(writer));
  OK(hivesync_reader_latest_within(reader, MINUTE, NULL));
  OK(hivesync_reader_get_f64(reader, read, &speed, 1));
  CHECK(speed == 0);
  hivesync_writer_close(writer);
  hivesync_reader_close(reader);
  options.flags = HIVESYNC_URGENT;
  FAILS(hivesync_writer_open_with(node, "command", &spec, 1, &options, &writer), HIVESYNC_INVALID, "flag");
  options.size = 0;
  FAILS(hivesync_writer_open_with(node, "command", &spec, 1, &options, &writer), HIVESYNC_INVALID, "sizeof");
}

static void history(hivesync_node *node) {
  const hivesync_writer_options options = {.size = sizeof options, .history_ns = 300, .history_bytes = 4096};
  hivesync_writer *writer;
  hivesync_reader *reader;
  hivesync_field out_x, out_v, in_x, in_v, late;
  hivesync_tick tick;
  int64_t oldest, newest, since = 150, until = 300;
  size_t count;
  double x;
  float v[2];
  OK(hivesync_reader_open(node, "past", &reader));
  OK(hivesync_reader_field(reader, &SPECS[0], &in_x));
  OK(hivesync_reader_field(reader, &SPECS[1], &in_v));
  FAILS(hivesync_reader_at(reader, 0, 0, NULL), HIVESYNC_NO_HISTORY, "no history");
  OK(hivesync_writer_open_with(node, "past", SPECS, 3, &options, &writer));
  OK(hivesync_writer_field(writer, &SPECS[0], &out_x));
  OK(hivesync_writer_field(writer, &SPECS[1], &out_v));
  for (int step = 0; step <= 4; step++) {
    OK(hivesync_writer_set_f64(writer, out_x, &(double){step}, 1));
    OK(hivesync_writer_set_f32(writer, out_v, (float[]){step, -step}, 2));
    OK(hivesync_writer_commit_at(writer, 100 * step));
  }
  OK(hivesync_reader_kept_times(reader, &oldest, &newest));
  CHECK(oldest == 100 && newest == 400);
  OK(hivesync_reader_at(reader, 250, 0, &tick));
  OK(hivesync_reader_get_f64(reader, in_x, &x, 1));
  CHECK(x == 2 && tick.time_ns == 200 && tick.tick == 3);
  OK(hivesync_reader_at(reader, 250, HIVESYNC_INTERPOLATE, &tick));
  OK(hivesync_reader_get_f64(reader, in_x, &x, 1));
  CHECK(x == 2.5 && tick.time_ns == 250);
  FAILS(hivesync_reader_at(reader, 99, 0, NULL), HIVESYNC_OUTSIDE_HISTORY, "before");
  FAILS(hivesync_reader_at(reader, 401, 0, NULL), HIVESYNC_OUTSIDE_HISTORY, "after");
  FAILS(hivesync_reader_at(reader, 250, HIVESYNC_URGENT, NULL), HIVESYNC_INVALID, "flag");

  FAILS(hivesync_reader_range_tick(reader, 0, NULL), HIVESYNC_INVALID, "index");
  OK(hivesync_reader_range(reader, NULL, NULL, &count));
  CHECK(count == 4);
  OK(hivesync_reader_range(reader, &since, &until, &count));
  OK(hivesync_reader_field(reader, &SPECS[2], &late));
  OK(hivesync_reader_latest(reader, NULL));
  OK(hivesync_reader_range_tick(reader, 1, &tick));
  OK(hivesync_reader_get_f32(reader, in_v, v, 2));
  CHECK(count == 2 && tick.time_ns == 300 && v[0] == 3 && v[1] == -3);
  FAILS(hivesync_reader_get_i64(reader, late, &newest, 1), HIVESYNC_INVALID, "no tick has been read");
  FAILS(hivesync_reader_range_tick(reader, 2, NULL), HIVESYNC_INVALID, "index");

  hivesync_any_source twice[] = {{HIVESYNC_SOURCE_READER, reader}, {HIVESYNC_SOURCE_READER, reader}};
  OK(hivesync_newest_common_time(twice, 2, &oldest));
  CHECK(oldest == 400);
  FAILS(hivesync_newest_common_time(NULL, 0, &newest), HIVESYNC_INVALID, "at least one");
  twice[1].kind = HIVESYNC_SOURCE_INBOX;
  FAILS(hivesync_newest_common_time(twice, 2, &newest), HIVESYNC_INVALID, "reader");
  FAILS(hivesync_reader_keep_history(reader, 0, 0), HIVESYNC_INVALID, "longer than zero");
  OK(hivesync_reader_keep_history(reader, 0, 4096));
  hivesync_writer_close(writer);
  hivesync_reader_close(reader);
}

static void simulated_time(hivesync_node *node) {
  hivesync_simulated_clock *clock, *second;
  hivesync_clock_state state = {.size = sizeof state};
  hivesync_clock_offset offset = {.size = sizeof offset, .is_known = true};
  hivesync_timer *timer;
  hivesync_writer *writer;
  hivesync_reader *reader;
  hivesync_tick tick;
  uint64_t skipped;
  int64_t now;
  OK(hivesync_simulated_clock_open(node, -5, &clock));
  FAILS(hivesync_simulated_clock_open(node, 0, &second), HIVESYNC_TAKEN, "clock");
  FAILS(hivesync_timer_open(node, 0, &timer), HIVESYNC_INVALID, "above zero");
  OK(hivesync_timer_open(node, MINUTE, &timer));
  OK(hivesync_writer_open(node, "simulated", SPECS, 1, &writer));
  OK(hivesync_reader_open(node, "simulated", &reader));
  CHECK(hivesync_reader_age_ns(reader) == HIVESYNC_FOREVER);
  OK(hivesync_writer_commit(writer));
  OK(hivesync_reader_latest_within(reader, 0, &tick));
  CHECK(hivesync_timer_wait(timer, 1000, NULL) == HIVESYNC_TIMED_OUT);
  OK(hivesync_simulated_clock_advance_to(clock, 3 * MINUTE - 5, 0));
  OK(hivesync_timer_wait(timer, 0, &skipped));
  OK(hivesync_simulated_clock_jump_to(clock, 7));
  OK(hivesync_node_now(node, &now));
  CHECK(tick.time_ns == -5 && skipped == 2 && now == 7 && hivesync_reader_age_ns(reader) == 3 * MINUTE);
  FAILS(hivesync_simulated_clock_run(clock, 0, 1, -1), HIVESYNC_INVALID, "speed");
  FAILS(hivesync_simulated_clock_lock_step(clock, NULL), HIVESYNC_INVALID, "null");
  CHECK(!*hivesync_simulated_clock_awaited(clock) && !*hivesync_simulated_clock_awaited(NULL));
  OK(hivesync_node_clock(node, &state));
  CHECK(state.is_simulated && state.now_ns == 7);

  hivesync_simulated_clock_close(clock);
  OK(hivesync_node_clock(node, &state));
  OK(hivesync_node_clock_offset(node, "rover", &offset));
  CHECK(!state.is_simulated && !offset.is_known);
  FAILS(hivesync_node_clock(node, NULL), HIVESYNC_INVALID, "null");
  offset.size = 0;
  FAILS(hivesync_node_clock_offset(node, "rover", &offset), HIVESYNC_INVALID, "sizeof");
  hivesync_timer_close(timer);
  hivesync_writer_close(writer);
  hivesync_reader_close(reader);
}

static void messages_that_expire(hivesync_node *node) {
  hivesync_send_options options = {.size = sizeof options, .time_to_live_ns = 1000000};
  hivesync_inbox *inbox;
  hivesync_message message;
  OK(hivesync_inbox_open(node, &inbox));
  OK(hivesync_node_send_with(node, "a", "go", 2, &options, NULL));
  poll(NULL, 0, 2);
  options.flags = HIVESYNC_URGENT;
  options.time_to_live_ns = MINUTE;
  OK(hivesync_node_send_with(node, "a", "stop", 4, &options, NULL));
  OK(hivesync_inbox_recv(inbox, MINUTE, &message));
  CHECK(message.len == 4 && !strcmp((const char *)message.payload, "stop"));
  CHECK(hivesync_inbox_recv(inbox, 0, &message) == HIVESYNC_TIMED_OUT);
  hivesync_inbox_close(inbox);
}

static hivesync_exchange *open_exchange(const char *name) {
  hivesync_options options = {.hive = directory};
  hivesync_node *node;
  hivesync_exchange *exchange;
  OK(hivesync_node_join_with_requests(name, &options, &node));
  OK(hivesync_exchange_open(node, &exchange));
  hivesync_node_close(node);
  return exchange;
}

static void *serve_two(void *server) {
  hivesync_request *request;
  size_t len;
  OK(hivesync_exchange_next(server, MINUTE, &request));
  const uint8_t *arguments = hivesync_request_arguments(request, &len);
  CHECK(!strcmp(hivesync_request_method(request), "move") && len == 4 && !memcmp(arguments, "near", 4));
  CHECK(hivesync_request_time_left_ns(request) > 0 && hivesync_request_time_left_ns(request) < MINUTE);
  OK(hivesync_exchange_reply(server, request, "done", 4));
  OK(hivesync_exchange_next(server, MINUTE, &request));
  CHECK(hivesync_request_time_left_ns(request) == HIVESYNC_FOREVER);
  OK(hivesync_exchange_fail(server, request, 100, "too heavy"));
  return NULL;
}

static void requests(void) {
  hivesync_exchange *server = open_exchange("server"), *caller = open_exchange("caller");
  hivesync_call call = {.size = sizeof call, .to = "server", .method = "move", .arguments = "late",
                        .arguments_len = 4, .timeout_ns = 1000000};
  pthread_t serving;
  OK(hivesync_exchange_offer(server, "move", "Moves the arm"));
  CHECK(hivesync_exchange_call(caller, &call) == HIVESYNC_TIMED_OUT);
  CHECK(!pthread_create(&serving, NULL, serve_two, server));
  call.arguments = "near";
  call.timeout_ns = MINUTE;
  call.flags = HIVESYNC_URGENT;
  OK(hivesync_exchange_call(caller, &call));
  CHECK(call.reply_len == 4 && !memcmp(call.reply, "done", 4));
  call.timeout_ns = HIVESYNC_FOREVER;
  FAILS(hivesync_exchange_call(caller, &call), HIVESYNC_FAULT, "too heavy");
  CHECK(call.fault == 100 && !pthread_join(serving, NULL));
  call.to = "a";
  FAILS(hivesync_exchange_call(caller, &call), HIVESYNC_NO_REQUESTS, "no requests");
  hivesync_exchange_close(server);
  hivesync_exchange_close(caller);
}

static void bad_joins(void) {
  hivesync_node *node;
  hivesync_options options = {.hive = directory};
  FAILS(hivesync_node_join("a", &options, &node), HIVESYNC_TAKEN, "\"a\"");
  FAILS(hivesync_node_join(NULL, &options, &node), HIVESYNC_INVALID, "null");
  FAILS(hivesync_node_join("c", &options, NULL), HIVESYNC_INVALID, "null");
  FAILS(hivesync_node_join("\xff", &options, &node), HIVESYNC_INVALID, "UTF-8");
  options.key_file = "/no/such.key";
  FAILS(hivesync_node_join("c", &options, &node), HIVESYNC_INVALID, "such.key");
  options.wait_mode = 77;
  FAILS(hivesync_node_join("c", &options, &node), HIVESYNC_INVALID, "wait mode");
  FAILS(hivesync_writer_commit(NULL), HIVESYNC_INVALID, "null");
  hivesync_node_close(node);
}

static int remove_one(const char *path, const struct stat *status, int kind, struct FTW *walk) {
  (void)status, (void)kind, (void)walk;
  return remove(path);
}

static void clean_up(void) { nftw(directory, remove_one, 4, FTW_DEPTH | FTW_PHYS); }

typedef struct {
  char status[5];
  struct {
    size_t count;
    int16_t items[2];
  } codes;
} report;

static void plain_structs(hivesync_node *node) {
  const size_t type_size = sizeof(hivesync_type), member_size = sizeof(hivesync_member);
  const hivesync_type code = {.size = type_size, .kind = HIVESYNC_I16};
  hivesync_type text = {.size = type_size, .kind = HIVESYNC_TEXT, .len = 4};
  const hivesync_type codes = {.size = type_size, .kind = HIVESYNC_LIST, .len = 2, .element = &code,
                               .value_size = sizeof(((report *)NULL)->codes)};
  hivesync_member members[] = {
      {.size = member_size, .name = "status", .offset = offsetof(report, status), .of = &text},
      {.size = member_size, .name = "codes", .offset = offsetof(report, codes), .of = &codes},
  };
  hivesync_type type = {.size = type_size, .kind = HIVESYNC_STRUCT, .value_size = sizeof(report),
                        .members = members, .member_count = 2};
  hivesync_typed_writer *writer;
  hivesync_typed_reader *reader, *narrow;
  hivesync_stamp stamp = {.size = sizeof stamp};
  report written = {"fine", {2, {-7, 8}}}, read;
  OK(hivesync_typed_writer_open(node, "report", &type, NULL, &writer));
  OK(hivesync_typed_reader_open(node, "report", &type, &reader));
  OK(hivesync_typed_writer_write(writer, &written, NULL));
  OK(hivesync_typed_reader_latest(reader, HIVESYNC_FOREVER, &read, &stamp));
  CHECK(!strcmp(read.status, "fine") && read.codes.count == 2 && read.codes.items[0] == -7);
  CHECK(stamp.sequence == 1);

  written.codes.count = 3;
  FAILS(hivesync_typed_writer_write(writer, &written, NULL), HIVESYNC_INVALID, "length of 2");
  written.status[4] = '!';
  FAILS(hivesync_typed_writer_write(writer, &written, NULL), HIVESYNC_INVALID, "length of 4");
  FAILS(hivesync_typed_writer_write(writer, NULL, NULL), HIVESYNC_INVALID, "null");
  stamp.size = 0;
  FAILS(hivesync_typed_reader_latest(reader, HIVESYNC_FOREVER, &read, &stamp), HIVESYNC_INVALID, "size");
  text.len = 2;
  OK(hivesync_typed_reader_open(node, "report", &type, &narrow));
  FAILS(hivesync_typed_reader_next(narrow, 0, &read, NULL), HIVESYNC_INVALID, "room for 2");
  hivesync_typed_reader_close(narrow);
  type.value_size = 8;
  FAILS(hivesync_typed_reader_open(node, "report", &type, &narrow), HIVESYNC_INVALID, "too small");
  members[0].of = &type;
  FAILS(hivesync_typed_reader_open(node, "report", &type, &narrow), HIVESYNC_INVALID, "itself");
  hivesync_typed_reader_close(reader);
  hivesync_typed_writer_close(writer);
}

int main(void) {
  CHECK(mkdtemp(directory) && !atexit(clean_up));
  hivesync_node *node = join("a");
  tables(node);
  messages(node);
  topics_and_waiting(node);
  commands(node);
  history(node);
  simulated_time(node);
  messages_that_expire(node);
  requests();
  plain_structs(node);
  bad_joins();
  hivesync_node_close(node);
  return 0;
}
