# SPDX-License-Identifier: GPL-3.0-or-later
# Finds the Python that imports GNU Radio, which the first python3 on PATH often does not.
if(NOT SKBUILD AND NOT Python_EXECUTABLE)
    execute_process(COMMAND ${PROJECT_SOURCE_DIR}/scripts/find-python
                    OUTPUT_VARIABLE found OUTPUT_STRIP_TRAILING_WHITESPACE)
    if(NOT found)
        message(FATAL_ERROR "No Python here imports GNU Radio. Install it (on Debian: "
                            "apt install gnuradio), or pass -DPython_EXECUTABLE=...")
    endif()
    set(Python_EXECUTABLE ${found} CACHE FILEPATH "The Python that has GNU Radio")
endif()
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
