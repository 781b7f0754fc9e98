#include <hivesync.hpp>

int main() {
  hivesync::Node node("installed");
  auto inbox = node.inbox();
  node.send("installed", "hello");
  return inbox.recv(std::chrono::seconds(60)).value().payload == "hello" ? 0 : 1;
}
