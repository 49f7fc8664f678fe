# SPDX-License-Identifier: GPL-3.0-or-later
include(CheckCXXCompilerFlag)
include(CheckLinkerFlag)

# Sets `result` to those of the flags that this compiler takes.
function(accepted_flags result)
    set(accepted)
    foreach(flag IN LISTS ARGN)
        string(MAKE_C_IDENTIFIER "NCGFDM_TAKES${flag}" takes)
        check_cxx_compiler_flag(${flag} ${takes})
        if(${takes})
            list(APPEND accepted ${flag})
        endif()
    endforeach()
    set(${result} ${accepted} PARENT_SCOPE)
endfunction()
