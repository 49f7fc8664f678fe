# SPDX-License-Identifier: GPL-3.0-or-later
# What `make install`, `make uninstall`, `ctest` and `cpack` need, and a wheel does not.
include(CMakePackageConfigHelpers)

set(config_dir ${CMAKE_INSTALL_LIBDIR}/cmake/gnuradio-ncgfdm)
install(TARGETS gnuradio-ncgfdm EXPORT kernels_export)
install(DIRECTORY include/gnuradio DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(EXPORT kernels_export NAMESPACE gnuradio:: FILE gnuradio-ncgfdmConfig.cmake
        DESTINATION ${config_dir})
write_basic_package_version_file(gnuradio-ncgfdmConfigVersion.cmake COMPATIBILITY SameMajorVersion)
install(FILES ${PROJECT_BINARY_DIR}/gnuradio-ncgfdmConfigVersion.cmake DESTINATION ${config_dir})
install(FILES README.md DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(FILES LICENSE DESTINATION ${CMAKE_INSTALL_DOCDIR} RENAME copyright)
install(DIRECTORY docs DESTINATION ${CMAKE_INSTALL_DOCDIR})

configure_file(cmake/uninstall.cmake.in uninstall.cmake @ONLY)
add_custom_target(uninstall ${CMAKE_COMMAND} -P ${PROJECT_BINARY_DIR}/uninstall.cmake)

if(NOT NCGFDM_PYTHON)
    return()
endif()

configure_file(cmake/ncgfdm.in ncgfdm @ONLY)
install(PROGRAMS ${PROJECT_BINARY_DIR}/ncgfdm DESTINATION ${CMAKE_INSTALL_BINDIR})
install(DIRECTORY grc/ DESTINATION ${CMAKE_INSTALL_DATADIR}/gnuradio/grc/blocks)
install(DIRECTORY examples/ DESTINATION ${CMAKE_INSTALL_DATADIR}/gnuradio/examples/ncgfdm
        PATTERN __pycache__ EXCLUDE)

# These check the build, and need nothing that running it does not. scripts/test is the full suite.
enable_testing()
function(add_loopback name)
    add_test(NAME ${name} COMMAND ${Python_EXECUTABLE} -B -m gnuradio.ncgfdm loopback ${ARGN})
    set_tests_properties(${name} PROPERTIES TIMEOUT 120
                         ENVIRONMENT PYTHONPATH=${PROJECT_BINARY_DIR}/test_modules)
endfunction()
add_loopback(hackrf_low_interference --preset hackrf --ppm 40 --snr 14)
add_loopback(usrp_least_squares --preset usrp --smoothing least-squares --modulation 64qam)
add_loopback(paper_n_continuous --preset paper --smoothing nc --channel eva)
add_loopback(generic_vector_code)
set_property(TEST generic_vector_code APPEND PROPERTY ENVIRONMENT NCGFDM_SIMD=generic)

# The extension loads only in the Python version that it was built for.
math(EXPR next_minor "${Python_VERSION_MINOR} + 1")
set(CPACK_DEBIAN_PACKAGE_DEPENDS
    "python3 (>= 3.${Python_VERSION_MINOR}~), python3 (<< 3.${next_minor}), gnuradio (>= 3.10), gnuradio (<< 3.11), python3-numpy, python3-scipy, python3-matplotlib, python3-pyqt5, python3-pyqtgraph, python3-nacl, python3-zmq")
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "iproute2, soapysdr-module-hackrf, uhd-host")
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_SECTION hamradio)
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA
    ${PROJECT_SOURCE_DIR}/cmake/debian/postinst ${PROJECT_SOURCE_DIR}/cmake/debian/prerm
    ${PROJECT_SOURCE_DIR}/cmake/debian/triggers)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The gr-ncgfdm developers")
set(CPACK_PACKAGE_DESCRIPTION "A multicarrier packet link that leaks almost nothing outside its band.")
set(CPACK_STRIP_FILES ON)
include(CPack)
