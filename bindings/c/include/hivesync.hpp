// hivesync for C++17. Everything starts at a hivesync::Node.
//
// Handles close themselves, can be moved, and are for one thread at a time. A failure throws a
// hivesync::Error, and an outcome of everyday polling, such as a time-out, is an empty optional.
#pragma once

#include "hivesync/node.hpp"
#include "hivesync/standard.hpp"
