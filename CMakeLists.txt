# Builds blockprec._core. pip runs this through scikit-build-core.
cmake_minimum_required(VERSION 3.18...3.31)
project(blockprec LANGUAGES NONE)

option(BLOCKPREC_WERROR "Treat warnings as errors" OFF)
option(BLOCKPREC_SANITIZE "Check subscripts, and use AddressSanitizer and UBSan" OFF)
option(BLOCKPREC_BUILD_CORE "Turn off in an editable install to use the checkout's module" ON)

if(SKBUILD_STATE STREQUAL "editable")
  file(WRITE ${PROJECT_BINARY_DIR}/blockprec.pth "${PROJECT_SOURCE_DIR}\n")
  install(FILES ${PROJECT_BINARY_DIR}/blockprec.pth DESTINATION .)
  if(NOT BLOCKPREC_BUILD_CORE)
    return()
  endif()
endif()

enable_language(CXX)
if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang|IntelLLVM")
  message(FATAL_ERROR "blockprec needs GCC or Clang. On Windows, install Visual Studio's Clang "
                      "tools and set CMAKE_GENERATOR_TOOLSET=ClangCL.")
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_INTERPROCEDURAL_OPTIMIZATION OFF)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module
             ${SKBUILD_SABI_COMPONENT})
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

set(core ${PROJECT_SOURCE_DIR}/blockprec/core)
file(GLOB_RECURSE plain_sources CONFIGURE_DEPENDS ${core}/*.cpp)
file(GLOB_RECURSE simd_sources CONFIGURE_DEPENDS ${core}/*.simd.cpp)
file(GLOB binding_sources CONFIGURE_DEPENDS ${core}/bindings/*.cpp)
list(REMOVE_ITEM plain_sources ${simd_sources} ${binding_sources})

# clang-cl takes GCC's options behind a prefix.
function(add_gcc_options target scope)
  if(MSVC)
    list(TRANSFORM ARGN PREPEND "/clang:")
  endif()
  target_compile_options(${target} ${scope} ${ARGN})
endfunction()

add_library(settings INTERFACE)
target_include_directories(settings INTERFACE ${core})
target_link_libraries(settings INTERFACE Threads::Threads)
add_gcc_options(settings INTERFACE -Wall -Wextra -fno-math-errno -fno-strict-aliasing)
if(BLOCKPREC_WERROR)
  add_gcc_options(settings INTERFACE -Werror)
endif()
if(BLOCKPREC_SANITIZE)
  set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
  target_compile_options(settings INTERFACE ${sanitizers} -O1 -g1 -UNDEBUG)
  target_link_options(settings INTERFACE ${sanitizers})
endif()

include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "" BLOCKPREC_X86)
set(instruction_sets baseline)
if(BLOCKPREC_X86 AND NOT BLOCKPREC_SANITIZE)
  target_compile_definitions(settings INTERFACE BLOCKPREC_X86)
  list(APPEND instruction_sets avx2 avx512)
endif()
set(avx2_options -mavx2 -mfma)
set(avx512_options ${avx2_options} -mavx512f -mavx512vl -mavx512dq -mavx512bw)

nanobind_add_module(_core STABLE_ABI NB_SUPPRESS_WARNINGS ${binding_sources})
if(TARGET nanobind-static-abi3 AND NOT MSVC)
  # It uses stderr, which neither libc++'s other headers nor Python's stable ABI declare.
  target_compile_options(nanobind-static-abi3 PRIVATE "SHELL:-include cstdio")
endif()
target_link_libraries(_core PRIVATE settings)
target_precompile_headers(_core PRIVATE ${core}/bindings/binding.hpp)

add_library(plain OBJECT ${plain_sources})
target_link_libraries(plain PRIVATE settings)
target_link_libraries(_core PRIVATE plain)

# The order matters. Of the copies of an inline function, the linker keeps the first, which must be
# one that all its callers' processors can run.
foreach(isa IN LISTS instruction_sets)
  add_library(${isa} OBJECT ${simd_sources})
  target_link_libraries(${isa} PRIVATE settings)
  target_compile_definitions(${isa} PRIVATE BLOCKPREC_ISA=${isa})
  add_gcc_options(${isa} PRIVATE -ffp-contract=fast ${${isa}_options})
  target_link_libraries(_core PRIVATE ${isa})
endforeach()

if(SKBUILD_STATE STREQUAL "editable")
  # The module goes beside the Python files, so that a rebuild needs no new install.
  set_target_properties(_core PROPERTIES LIBRARY_OUTPUT_DIRECTORY
                        $<1:${PROJECT_SOURCE_DIR}/blockprec>)
else()
  install(TARGETS _core LIBRARY DESTINATION blockprec)
endif()
