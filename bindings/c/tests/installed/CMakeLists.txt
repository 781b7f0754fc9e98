# A user's project, which knows only the installed package.
cmake_minimum_required(VERSION 3.16)
project(installed LANGUAGES CXX)

find_package(hivesync 0.1 REQUIRED)

add_executable(installed main.cpp)
target_compile_features(installed PRIVATE cxx_std_17)
target_link_libraries(installed PRIVATE hivesync::hivesync)
