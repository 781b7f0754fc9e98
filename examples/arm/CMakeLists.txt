cmake_minimum_required(VERSION 3.16)
project(arm LANGUAGES C CXX)

add_subdirectory(../../bindings/c hivesync)

add_executable(controller controller.cpp)
target_compile_features(controller PRIVATE cxx_std_17)
target_compile_options(controller PRIVATE -Wall -Wextra -Wpedantic)
target_link_libraries(controller PRIVATE hivesync::hivesync)
