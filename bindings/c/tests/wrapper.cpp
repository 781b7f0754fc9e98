// The C++ header, and through it the C interface's types, bulk topics, parameters and discovery.
#include <signal.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <filesystem>
#include <hivesync.hpp>
#include <iostream>
#include <set>
#include <thread>

using namespace std::chrono_literals;
using hivesync::EntryKind;

#define CHECK(condition)                                        \
  do {                                                          \
    if (!(condition)) {                                         \
      std::cerr << "line " << __LINE__ << ": " #condition "\n"; \
      std::exit(1);                                             \
    }                                                           \
  } while (0)
#define THROWS(call, status, words) CHECK(throws([&] { (void)(call); }, status, words))

template <class Call>
static bool throws(Call call, hivesync_status status, const char *words) {
  try {
    call();
  } catch (const hivesync::Error &error) {
    if (error.status == status && std::string(error.what()).find(words) != std::string::npos)
      return true;
    std::cerr << error.status << ": " << error.what() << '\n';
  }
  return false;
}

namespace robot {

enum class Mode : int8_t { Idle = -1, HomingDone = 5 };
HIVESYNC_VARIANTS(Mode, Mode::Idle, Mode::HomingDone)

struct Box {
  std::string label;
  float size[2];
};
HIVESYNC_FIELDS(Box, label | max_len(8), size | resolution(0.5))

struct State {
  std::array<double, 2> angles{};
  Mode mode = Mode::Idle;
  bool is_on = false;
  hivesync::Pose tool;
  std::vector<Box> boxes;
  std::vector<std::string> notes;
  std::vector<uint8_t> raw;
  int local = 0;
};
HIVESYNC_FIELDS(State, angles | unit("rad") | description("Base, then (\"elbow, \"."), mode, is_on,
                tool, boxes | max_len(2), notes | max_len(2, 40), raw | max_len(3))

struct Fewer {
  Mode mode = Mode::Idle;
  uint16_t absent = 7;
};
HIVESYNC_FIELDS(Fewer, absent | may_be_absent(), mode)

struct Degrees {
  std::array<double, 2> angles;
};
HIVESYNC_FIELDS(Degrees, angles | unit("deg"))

struct Sensor {
  double x = 0;
};
HIVESYNC_FIELDS(Sensor, x)

struct Wider {
  double before = 0;
  double x = 0;
};
HIVESYNC_FIELDS(Wider, before, x)

struct Captured {
  std::string other;
  std::vector<uint8_t> payload;
};
HIVESYNC_FIELDS(Captured, other, payload)

}  // namespace robot

using robot::Mode;
using robot::Sensor;
using robot::State;

static char directory[] = "/dev/shm/hivesync-cpp-XXXXXX";

static hivesync::Node join(const std::string &name, hivesync::NodeOptions options = {}) {
  options.hive = std::string(directory) + "/hive";
  options.state_directory = directory;
  options.requests = true;
  options.capabilities = {"grasp", name};
  return hivesync::Node(name, options);
}

static State state() {
  return {{0.5, -1},
          Mode::HomingDone,
          true,
          {},
          {{"cup", {1.1f, 2}}},
          {"", std::string(40, 'x')},
          {0, 255},
          9};
}

static void tables(hivesync::Node &node) {
  auto reader = node.reader<State>("state");
  CHECK(!reader.latest() && !reader.next(1ms));
  auto writer = node.writer<State>("state");
  writer.write(state(), 5ns);
  const auto now = *reader.latest(1min);
  CHECK(now.time == 5ns && now.sequence == 1 && now.is_exact && now.value.local == 0);
  CHECK(now.value.angles == state().angles && now.value.mode == Mode::HomingDone &&
        now.value.is_on);
  CHECK(now.value.notes == state().notes && now.value.raw == state().raw &&
        now.value.tool.orientation.w == 1);
  CHECK(now.value.boxes.at(0).label == "cup" && now.value.boxes[0].size[0] == 1.1f);
  CHECK(reader.next(1min)->value.boxes.at(0).size[0] == 1 && !reader.latest(0ns));
  const auto fewer = node.reader<robot::Fewer>("state").latest()->value;
  CHECK(fewer.absent == 7 && fewer.mode == Mode::HomingDone);
  THROWS(node.reader<robot::Degrees>("state"), HIVESYNC_WRONG_TYPE, "f64[2] in deg");

  auto wrong = state();
  wrong.notes[0] = "\xFF";
  THROWS(writer.write(wrong), HIVESYNC_INVALID, "not UTF-8");
  wrong.notes[0] = std::string(41, 'x');
  THROWS(writer.write(wrong), HIVESYNC_INVALID, "max_len of 40");
  wrong.mode = static_cast<Mode>(3);
  THROWS(writer.write(wrong), HIVESYNC_INVALID, "3 is not a value");
  writer.write({});
  CHECK(reader.latest_into(wrong)->sequence == 2 && wrong.notes.empty() && wrong.local == 9);

  const auto fields = node.describe(EntryKind::Table, "state", 0s).fields;
  CHECK(fields[0].unit == "rad" && fields[0].description == "Base, then (\"elbow, \".");
  CHECK(fields[1].type == "enum(Idle=-1|HomingDone=5)" && fields[3].name == "tool.position.x");
}

static void topics(hivesync::Node &node) {
  auto logs = node.subscriber<hivesync::Log>("log");
  auto bytes = node.subscriber("log");
  auto log = node.publisher<hivesync::Log>("log");
  hivesync::Log line;
  line.msg = "started";
  log.publish(line, -3ns);
  const auto sample = *logs.recv(1min);
  CHECK(log.subscribers() == 2 && sample.value.msg == "started" && sample.time == -3ns &&
        sample.publisher == "a");
  CHECK(bytes.recv(1min)->value.find("started") != std::string::npos && !logs.recv(0s));
  node.publisher("log").publish("text");
  CHECK(bytes.recv(1min)->value == "text");
  THROWS(logs.recv(1min), HIVESYNC_WRONG_TYPE, "no schema");

  const hivesync::Schema schema{"robot.Odometry", "protobuf", std::string("\n\0x", 3)};
  auto odometry = node.publisher("odometry", schema);
  hivesync::BulkOptions options;
  options.schema = schema;
  auto map = node.bulk_publisher("map", 10, options);
  for (const auto &described : {node.describe(EntryKind::Topic, "odometry", 0s),
                                node.describe(EntryKind::BulkTopic, "map", 0s)}) {
    CHECK(described.schema.name == schema.name && described.schema.encoding == "protobuf" &&
          described.schema.definition == schema.definition);
  }
  CHECK(node.describe(EntryKind::Topic, "log", 0s).schema.encoding == "ros2msg");
  THROWS(node.publisher("odometry", {"robot.Odometry", "", ""}), HIVESYNC_INVALID, "encoding");
}

static void frames(hivesync::Node &node) {
  auto images = node.bulk_subscriber<hivesync::Image>("front");
  hivesync::Image image{{hivesync::Time::from(-1ns), "lens"}, 2, 4, "mono8", 0, 4, {}};
  auto camera = node.bulk_publisher<hivesync::Image>("front", image.data_len());
  auto pixels = camera.loan(image, image.data_len());
  std::fill(pixels.begin(), pixels.end(), 7);
  pixels.publish(9ns);
  THROWS(pixels.publish(), HIVESYNC_INVALID, "null");
  CHECK(node.waiter().wait(1min, images) == 0u);
  const auto frame = *images.recv(1min);
  CHECK(frame.value.header.stamp.nanosec == 999'999'999 && frame.value.data.empty() &&
        frame.time == 9ns);
  CHECK(std::count(frame.begin(), frame.end(), 7) == 8 && frame.publisher == "a");
  image.data = {1, 2};
  camera.publish(image);
  CHECK(images.recv(1min)->data()[1] == 2 && camera.subscribers() == 1);

  auto plain = node.bulk_subscriber("plain");
  auto source = node.bulk_publisher("plain", 10);
  source.loan(3).publish();
  CHECK(plain.recv(1min)->size() == 3);
  THROWS(source.loan(11), HIVESYNC_OVERSIZE, "11");
}

static void params(hivesync::Node &node) {
  auto params = node.params("arm");
  for (const double expected : {40.0, 55.0}) {
    auto arm = join("arm");
    auto kp = arm.param("kp", 40.0).range(0, 200).unit("N/m").persist().declare();
    const auto check = [](const std::string &name) {
      if (name.empty()) throw std::invalid_argument("it is empty");
    };
    auto name = arm.param("name", "left").validate(check).declare();
    CHECK(kp.get() == expected);
    const std::set changed{*params.next(1min), *params.next(1min)};
    CHECK(changed == std::set<std::string>({"kp", "name"}));
    THROWS(params.set({{"kp", 1}, {"name", std::string()}}, 1min), HIVESYNC_PARAM_REFUSED,
           "it is empty");
    THROWS(kp.set(201), HIVESYNC_PARAM_REFUSED, "maximum");
    params.set({{"kp", 55}, {"name", std::string("right")}}, 1min);
    CHECK(kp.together([&] { return std::pair(kp.get(), name.get()); }) ==
          std::pair(55.0, std::string("right")));
    params.reset({"name"}, 1min);
    CHECK(params.get<int>("kp", 0s) == 55 && params.get<std::string>("name", 0s) == "left");
    const auto info = params.info("kp", 0s);
    CHECK(info.min == 0 && info.max == 200 && info.persists);
    CHECK(params.get_default<double>("kp", 0s) == 40 && std::isinf(params.info("name", 0s).max));
    THROWS(params.get<int>("ki", 0s), HIVESYNC_NOT_FOUND, "arm/ki");
  }
}

static void others(hivesync::Node &node) {
  auto presence = node.presence();
  auto directory = node.directory();
  CHECK(directory.entries(0s).at(1).name == "state" && presence.find().empty());
  auto server = std::thread([arm = join("arm")] {
    auto exchange = arm.exchange();
    auto inbox = arm.inbox();
    exchange.offer("grasp");
    for (auto waiter = arm.waiter(); waiter.wait(1min, exchange, inbox) == 0u;) {
      auto request = exchange.next(0s);
      if (request && request->arguments() == "cup") {
        exchange.reply(std::move(*request), "held");
      } else if (request) {
        exchange.fail(std::move(*request), 100, "too heavy");
      }
    }
    CHECK(inbox.recv(0s)->sender_name == "a");
  });
  CHECK(presence.find("arm").at(0).capabilities.size() == 2 && directory.next(1min)->name == "arm");
  auto exchange = node.exchange();
  CHECK(exchange.call("arm", "grasp", "cup", 1min) == "held");
  THROWS(exchange.call("arm", "grasp", "anvil", 1min), HIVESYNC_FAULT, "too heavy");
  CHECK(!presence.next(1min)->has_left);
  node.send("arm", "stop");
  server.join();
  CHECK(presence.next(1min)->has_left && directory.next(1min)->is_removed);

  auto events = node.events();
  auto stops = events.subscribe({{20000}});
  events.publish(20001, "other", 0s);
  events.publish(20000, "stop", 0s, {{"zone", "3"}}, true);
  auto delivery = *stops.next(1min);
  while (delivery.what != HIVESYNC_EVENT) delivery = *stops.next(1min);
  CHECK(delivery.content == "stop" && stops.tag("zone") == "3" && !stops.tag("none"));
  THROWS(events.publish(1, "kept", 0s), HIVESYNC_NOT_FOUND, "capability");
}

static hivesync::WriterOptions with_history() {
  hivesync::WriterOptions options;
  options.history = 1s;
  return options;
}

static void history(hivesync::Node &node) {
  auto reader = node.reader<State>("past");
  CHECK(!reader.kept_times() && !reader.at(0ns) && !reader.range());
  auto writer = node.writer<State>("past", with_history());
  writer.write({}, 100ns);
  writer.write(state(), 200ns);
  CHECK(reader.kept_times()->oldest == 100ns && reader.kept_times()->newest == 200ns);
  CHECK(!reader.at(99ns) && !reader.at(201ns) && !reader.range(99ns));
  CHECK(reader.at(150ns)->time == 100ns && reader.at(150ns)->value.angles[1] == 0);
  const auto between = *reader.at(150ns, hivesync::Lookup::Interpolated);
  CHECK(between.time == 150ns && between.value.angles[1] == -0.5 &&
        between.value.mode == Mode::Idle);
  const auto all = *reader.range();
  CHECK(all.size() == 2 && all[1].sequence == 2 && all[1].value.boxes.at(0).label == "cup");
  CHECK(reader.range({}, 199ns)->size() == 1 && reader.range(101ns, 199ns)->empty());

  auto sensor = node.reader<Sensor>("sensor");
  CHECK(!hivesync::newest_common_time(reader, sensor));
  node.writer<Sensor>("sensor", with_history()).write({1}, 120ns);
  CHECK(hivesync::newest_common_time(reader, sensor) == 120ns && sensor.at(120ns)->value.x == 1);
  // A range that is the first to see new fields must not hide them from other look-ups.
  node.writer<robot::Wider>("sensor", with_history()).write({5, 2}, 130ns);
  CHECK(sensor.range()->at(0).value.x == 2 && sensor.at(130ns)->value.x == 2);
  node.writer<State>("sensor", with_history()).write({}, 140ns);
  THROWS(sensor.range(), HIVESYNC_WRONG_TYPE, "\"x\"");
  THROWS(sensor.keep_history(0s), HIVESYNC_INVALID, "longer than zero");
}

static void clocks(hivesync::Node &node) {
  const auto start = hivesync::now();
  node.sleep(2ms);
  CHECK(node.now() >= start + 2ms && !node.clock().is_simulated && !node.clock_offset("rover"));
  const hivesync::ClockOffset ahead{5ns, 0ns};
  CHECK(ahead.to_local(100ns) == 95ns && ahead.to_peer(100ns) == 105ns);

  auto clock = node.simulate_clock(0s);
  CHECK(!node.timer(1ns).wait(1ms));
  clock.run(1h, 1000000h, 1e6);
  node.sleep(1h);
  clock.stop();
  CHECK(node.now() >= 2h && node.now() == node.clock().now && node.clock().is_simulated);
}

static void lock_step(hivesync::Node &node) {
  auto input = node.writer<Sensor>("input");
  auto clock = node.simulate_clock(0s);
  clock.lock_step("controller");
  CHECK(!clock.settle(1ms) && clock.awaited() == "controller");
  auto controller = std::thread([] {
    auto own = join("controller");
    auto reader = own.reader<Sensor>("input");
    auto timer = own.timer(3ms);
    for (int ms = 3; ms <= 90; ms += 3) {
      CHECK(timer.wait() == 0);
      std::this_thread::sleep_for(ms % 4 * 1ms);
      // A timer that is due at the time of an input comes before that input.
      const int step = (ms - 1) / 10;
      const auto tick = *reader.latest();
      CHECK(own.now() == ms * 1ms && tick.value.x == step && tick.age == (ms - 10 * step) * 1ms);
    }
    timer.wait();
  });
  for (int step = 0; step < 9; step++) {
    input.write({1.0 * step});
    CHECK(clock.advance_to((step + 1) * 10ms, 1min));
  }
  THROWS(clock.advance_to(1s, 1min), HIVESYNC_OFFLINE, "controller");
  controller.join();
}

static void capture(hivesync::Node &node) {
  hivesync::NodeOptions options;
  options.capture = true;
  auto inbox = join("open", options).inbox();
  auto copies = node.subscriber<robot::Captured>("hivesync/captured/open");
  node.send("open", "go");
  CHECK(inbox.recv(1min)->payload == "go");
  const auto copy = copies.recv(1min).value().value;
  CHECK(copy.other == "a" && copy.payload == std::vector<uint8_t>({'g', 'o'}));
}

// It needs the `hivesync` command on the PATH, for the outbox.
static void durable(hivesync::Node &node) {
  THROWS(node.send_durable("log", "x", 0s), HIVESYNC_OFFLINE, "serve --outbox");
  const std::string hive = std::string(directory) + "/hive", out = std::string(directory) + "/out";
  const char *words[] = {"hivesync", "--hive",    hive.c_str(),    "serve",
                         "--outbox", out.c_str(), "--with-parent", nullptr};
  pid_t outbox;
  CHECK(!posix_spawnp(&outbox, words[0], nullptr, nullptr, const_cast<char **>(words), environ));
  const auto first = node.send_durable("log", "one", 60s);
  node.send_durable("log", "two", 60s, 1h);

  auto log = join("log");
  try {
    auto inbox = log.inbox();
    CHECK(inbox.recv(60s)->id == first);
    throw std::runtime_error("the disk is full");
  } catch (const std::runtime_error &) {
  }
  auto inbox = log.inbox();
  const auto again = inbox.recv(60s);
  CHECK(again->id == first && again->payload == "one" && again->sender_name == "a");
  inbox.acknowledge();
  CHECK(inbox.recv(60s)->payload == "two");
  CHECK(!kill(outbox, SIGTERM) && waitpid(outbox, nullptr, 0) == outbox);
}

int main() {
  CHECK(mkdtemp(directory) && !std::atexit([] { std::filesystem::remove_all(directory); }));
  auto node = join("a");
  tables(node);
  topics(node);
  frames(node);
  params(node);
  others(node);
  history(node);
  clocks(node);
  lock_step(node);
  capture(node);
  durable(node);
}
