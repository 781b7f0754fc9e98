# The shared library, and what `cmake --install` puts in place.
include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

# It is linked from Cargo's archive. Cargo's own shared library has no SONAME, and must stay so for the
# programs that load it from Cargo's directory.
set(exports ${CMAKE_CURRENT_LIST_DIR}/exports.map)
file(GENERATE OUTPUT empty.c CONTENT "")
add_library(hivesync_shared SHARED ${CMAKE_CURRENT_BINARY_DIR}/empty.c)
add_dependencies(hivesync_shared hivesync_cargo)
target_link_libraries(hivesync_shared PRIVATE
  -Wl,--whole-archive ${library} -Wl,--no-whole-archive Threads::Threads ${CMAKE_DL_LIBS} m)
# A node's thread runs this library's code, so dlclose() must not unmap it.
target_link_options(hivesync_shared PRIVATE
  LINKER:--version-script=${exports} LINKER:--gc-sections LINKER:--no-undefined LINKER:-z,nodelete)
target_include_directories(hivesync_shared INTERFACE $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
# The interface only grows, so the SONAME's number does not follow the version.
set_target_properties(hivesync_shared PROPERTIES
  OUTPUT_NAME hivesync EXPORT_NAME hivesync SOVERSION 0 VERSION ${PROJECT_VERSION} LINK_DEPENDS ${exports})

set(package_directory ${CMAKE_INSTALL_LIBDIR}/cmake/hivesync)
install(TARGETS hivesync_shared EXPORT hivesync LIBRARY DESTINATION ${CMAKE_INSTALL_LIBDIR})
install(DIRECTORY include/ DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(EXPORT hivesync NAMESPACE hivesync:: FILE hivesync-config.cmake DESTINATION ${package_directory})
write_basic_package_version_file(hivesync-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/hivesync-config-version.cmake DESTINATION ${package_directory})

# Its paths count from the file itself, so that the installed tree can be moved.
file(RELATIVE_PATH path_to_headers ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(${CMAKE_CURRENT_LIST_DIR}/hivesync.pc.in hivesync.pc @ONLY)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/hivesync.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
