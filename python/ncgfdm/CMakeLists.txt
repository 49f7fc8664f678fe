# SPDX-License-Identifier: GPL-3.0-or-later
file(GLOB bindings CONFIGURE_DEPENDS bindings/*.cc)
pybind11_add_module(_kernels NO_EXTRAS ${bindings})
target_link_libraries(_kernels PRIVATE kernels)
# Its kernels stay private, should a program also load the shared library.
check_linker_flag(CXX -Wl,--exclude-libs,ALL NCGFDM_TAKES_EXCLUDE_LIBS)
if(NCGFDM_TAKES_EXCLUDE_LIBS)
    target_link_options(_kernels PRIVATE -Wl,--exclude-libs,ALL)
endif()

if(SKBUILD)
    set(package gnuradio/ncgfdm)
    # A wheel cannot put files on GRC's path. `ncgfdm register` links them there.
    install(DIRECTORY ${PROJECT_SOURCE_DIR}/grc ${PROJECT_SOURCE_DIR}/examples
            DESTINATION ${package}/share PATTERN __pycache__ EXCLUDE)
else()
    if(NOT GR_PYTHON_DIR)
        execute_process(COMMAND ${Python_EXECUTABLE} ${PROJECT_SOURCE_DIR}/cmake/site_directory.py
                                ${CMAKE_INSTALL_PREFIX}
                        OUTPUT_VARIABLE GR_PYTHON_DIR OUTPUT_STRIP_TRAILING_WHITESPACE)
    endif()
    set(GR_PYTHON_DIR ${GR_PYTHON_DIR} PARENT_SCOPE)
    set(package ${GR_PYTHON_DIR}/gnuradio/ncgfdm)

    # A package in the build tree lets ctest run before anything is installed.
    set(staged ${PROJECT_BINARY_DIR}/test_modules/gnuradio/ncgfdm)
    set_target_properties(_kernels PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${staged}/bindings)
    file(GLOB_RECURSE sources CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *.py)
    foreach(source ${sources})
        get_filename_component(folder ${staged}/${source} DIRECTORY)
        file(MAKE_DIRECTORY ${folder})
        file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/${source} ${staged}/${source}
             SYMBOLIC COPY_ON_ERROR)
    endforeach()
endif()

install(TARGETS _kernels DESTINATION ${package}/bindings)
install(DIRECTORY ./ DESTINATION ${package} FILES_MATCHING
        PATTERN *.py PATTERN *.pyi PATTERN py.typed PATTERN base_graphs.txt PATTERN __pycache__ EXCLUDE)
