// Types for the common cases. Each has the name and the bytes of the ROS 2 message that it follows.
#pragma once

#include "types.hpp"

namespace hivesync {

// A time on some clock.
struct Time {
  int32_t sec = 0;
  uint32_t nanosec = 0;

  static Time from(std::chrono::nanoseconds time) {
    const auto seconds = std::chrono::floor<std::chrono::seconds>(time);
    return {static_cast<int32_t>(seconds.count()), static_cast<uint32_t>((time - seconds).count())};
  }
};
HIVESYNC_FIELDS_AS(Time, "builtin_interfaces/msg/Time", sec, nanosec)

// When something was measured, and in which coordinate frame.
struct Header {
  Time stamp;
  std::string frame_id;
};
HIVESYNC_FIELDS_AS(Header, "std_msgs/msg/Header", stamp, frame_id)

// A position.
struct Point {
  double x = 0;
  double y = 0;
  double z = 0;
};
HIVESYNC_FIELDS_AS(Point, "geometry_msgs/msg/Point", x | unit("m"), y | unit("m"), z | unit("m"))

// A vector of any unit.
struct Vector3 {
  double x = 0;
  double y = 0;
  double z = 0;
};
HIVESYNC_FIELDS_AS(Vector3, "geometry_msgs/msg/Vector3", x, y, z)

// A rotation. The default is none.
struct Quaternion {
  double x = 0;
  double y = 0;
  double z = 0;
  double w = 1;
};
HIVESYNC_FIELDS_AS(Quaternion, "geometry_msgs/msg/Quaternion", x, y, z, w)

// A position and an orientation.
struct Pose {
  Point position;
  Quaternion orientation;
};
HIVESYNC_FIELDS_AS(Pose, "geometry_msgs/msg/Pose", position, orientation)

// A pose in a coordinate frame, at a time.
struct PoseStamped {
  Header header;
  Pose pose;
};
HIVESYNC_FIELDS_AS(PoseStamped, "geometry_msgs/msg/PoseStamped", header, pose)

// An uncompressed image, in an encoding such as rgb8 or mono16. `step` is the bytes of one row.
struct Image {
  Header header;
  uint32_t height = 0;
  uint32_t width = 0;
  std::string encoding;
  uint8_t is_bigendian = 0;
  uint32_t step = 0;
  std::vector<uint8_t> data;

  size_t data_len() const { return size_t{step} * height; }
};
HIVESYNC_FIELDS_AS(Image, "sensor_msgs/msg/Image", header, height, width, encoding, is_bigendian,
                   step, data)

// An image as the bytes of a file, in a format such as jpeg.
struct CompressedImage {
  Header header;
  std::string format;
  std::vector<uint8_t> data;
};
HIVESYNC_FIELDS_AS(CompressedImage, "sensor_msgs/msg/CompressedImage", header, format, data)

// One value of each point. `datatype` is from 1 to 8: i8, u8, i16, u16, i32, u32, f32, f64.
struct PointField {
  std::string name;
  uint32_t offset = 0;
  uint8_t datatype = 7;
  uint32_t count = 1;
};
HIVESYNC_FIELDS_AS(PointField, "sensor_msgs/msg/PointField", name, offset, datatype, count)

// Points from a lidar or a depth camera.
struct PointCloud2 {
  Header header;
  uint32_t height = 1;
  uint32_t width = 0;
  std::vector<PointField> fields;
  bool is_bigendian = false;
  uint32_t point_step = 0;
  uint32_t row_step = 0;
  std::vector<uint8_t> data;
  bool is_dense = false;

  size_t data_len() const { return size_t{row_step} * height; }
};
HIVESYNC_FIELDS_AS(PointCloud2, "sensor_msgs/msg/PointCloud2", header, height, width, fields,
                   is_bigendian, point_step, row_step, data, is_dense)

// One line of a log. Its level is 10 for debug, 20 information, 30 a warning, 40 an error and 50
// fatal.
struct Log {
  Time stamp;
  uint8_t level = 20;
  std::string name;
  std::string msg;
  std::string file;
  std::string function;
  uint32_t line = 0;
};
HIVESYNC_FIELDS_AS(Log, "rcl_interfaces/msg/Log", stamp, level, name, msg, file, function, line)

}  // namespace hivesync
