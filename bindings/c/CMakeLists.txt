# Install this, or add_subdirectory() it, and link hivesync::hivesync. Cargo builds the library.
cmake_minimum_required(VERSION 3.16)
file(STRINGS ${CMAKE_CURRENT_LIST_DIR}/../../Cargo.toml version_line REGEX "^version = " LIMIT_COUNT 1)
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(hivesync VERSION ${version} LANGUAGES C)

set(HIVESYNC_CARGO_PROFILE release CACHE STRING "Cargo's profile")
set(HIVESYNC_CARGO_TARGET_DIR ${CMAKE_CURRENT_BINARY_DIR}/cargo CACHE PATH "Where Cargo builds")
set(HIVESYNC_ARCHIVE "" CACHE FILEPATH "A libhivesync_c.a that is already built, as for another processor")
find_package(Threads REQUIRED)

if(HIVESYNC_ARCHIVE)
  set(library ${HIVESYNC_ARCHIVE})
  add_custom_target(hivesync_cargo)
else()
  find_program(CARGO cargo HINTS $ENV{HOME}/.cargo/bin)
  if(NOT CARGO)
    message(FATAL_ERROR "hivesync needs cargo; install Rust")
  endif()
  string(REGEX REPLACE "^dev$" debug directory ${HIVESYNC_CARGO_PROFILE})
  set(library ${HIVESYNC_CARGO_TARGET_DIR}/${directory}/libhivesync_c.a)
  add_custom_target(hivesync_cargo ALL
    COMMAND ${CARGO} build --locked --package hivesync-c --profile ${HIVESYNC_CARGO_PROFILE}
            --target-dir ${HIVESYNC_CARGO_TARGET_DIR}
    WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR}
    BYPRODUCTS ${library}
    USES_TERMINAL VERBATIM)
endif()

add_library(hivesync INTERFACE)
add_library(hivesync::hivesync ALIAS hivesync)
add_dependencies(hivesync hivesync_cargo)
target_include_directories(hivesync INTERFACE include)
target_link_libraries(hivesync INTERFACE ${library} Threads::Threads ${CMAKE_DL_LIBS} m)

if(CMAKE_SOURCE_DIR STREQUAL CMAKE_CURRENT_SOURCE_DIR)
  include(cmake/install.cmake)
endif()
if(CMAKE_SOURCE_DIR STREQUAL CMAKE_CURRENT_SOURCE_DIR AND NOT CMAKE_CROSSCOMPILING)
  enable_testing()
  enable_language(CXX)
  add_executable(interface tests/interface.c)
  add_executable(wrapper tests/wrapper.cpp)
  foreach(test interface wrapper)
    set_target_properties(${test} PROPERTIES C_STANDARD 99 CXX_STANDARD 17 CXX_EXTENSIONS OFF)
    target_compile_options(${test} PRIVATE -Wall -Wextra -Wpedantic -Werror -fsanitize=address,undefined)
    target_link_options(${test} PRIVATE -fsanitize=address,undefined)
    target_link_libraries(${test} PRIVATE hivesync::hivesync)
    add_test(NAME ${test} COMMAND ${test})
  endforeach()
endif()
