# This file says what `cmake --install` puts in place. The installed tree can be moved.
include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

# Libraries from a cluster's modules are found again without LD_LIBRARY_PATH.
set_target_properties(ringscan_library PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
install(TARGETS ringscan_library EXPORT ringscan INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY include/ringscan TYPE INCLUDE)

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/ringscan)
install(EXPORT ringscan NAMESPACE ringscan:: FILE ringscan-targets.cmake DESTINATION ${package_folder})
write_basic_package_version_file(ringscan-config-version.cmake COMPATIBILITY SameMajorVersion)
install(FILES tools/cmake/ringscan-config.cmake ${PROJECT_BINARY_DIR}/ringscan-config-version.cmake
        DESTINATION ${package_folder})

set_target_properties(ringscan_program PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
install(TARGETS ringscan_program)
# The scripts find each other relative to themselves, so these two folders are fixed.
install(PROGRAMS tools/ringscan-report DESTINATION bin)
install(DIRECTORY src/python/ringscan DESTINATION share/ringscan/python PATTERN __pycache__ EXCLUDE)
install(DIRECTORY jobs examples DESTINATION share/ringscan USE_SOURCE_PERMISSIONS)
install(PROGRAMS tools/scaling DESTINATION share/ringscan/tools)
install(DIRECTORY docs/ TYPE DOC PATTERN __pycache__ EXCLUDE PATTERN build EXCLUDE)
