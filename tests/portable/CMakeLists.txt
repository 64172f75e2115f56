# The C and C++ programs that any compiler can build, MSVC included, against an installed library.
cmake_minimum_required(VERSION 3.20)
project(portable C CXX)
find_package(crfdr 0.2 REQUIRED)
find_package(Threads REQUIRED)
enable_testing()
set(root "${PROJECT_SOURCE_DIR}/../..")

# Further arguments are what the program must print.
function(program name source library)
  add_executable(${name} "${root}/${source}")
  target_link_libraries(${name} PRIVATE ${library} Threads::Threads $<$<BOOL:${UNIX}>:m>)
  add_test(NAME ${name} COMMAND ${name})
  if(ARGN)
    set_tests_properties(${name} PROPERTIES PASS_REGULAR_EXPRESSION "${ARGN}")
  endif()
endfunction()

program(shared tests/outside/main.cpp crfdr::crfdr)
program(static tests/outside/main.cpp crfdr::static)
program(habits tests/cpp/habits.cpp crfdr::crfdr)
program(minimal c_examples/minimal.c crfdr::crfdr "3.0000 2.0000")
program(saddle_escape c_examples/saddle_escape.c crfdr::crfdr "crfdr +[^ ]+ +-1.9322578845")
