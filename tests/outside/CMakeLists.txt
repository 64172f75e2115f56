# A user's project. With CRFDR_URL it fetches the library, with CRFDR_FOLDER it adds that tree, and otherwise it finds an
# installed one.
cmake_minimum_required(VERSION 3.18)
project(outside C CXX)

if(CRFDR_URL)
  include(FetchContent)
  FetchContent_Declare(crfdr GIT_REPOSITORY ${CRFDR_URL} GIT_TAG main)
  FetchContent_MakeAvailable(crfdr)
elseif(CRFDR_FOLDER)
  add_subdirectory("${CRFDR_FOLDER}" crfdr)
else()
  find_package(crfdr 0.1 REQUIRED)
endif()

add_executable(shared main.cpp)
target_link_libraries(shared PRIVATE crfdr::crfdr)
add_executable(static main.cpp)
target_link_libraries(static PRIVATE crfdr::static)
# The targets have to raise this.
set_target_properties(shared static PROPERTIES CXX_STANDARD 14)

if(WITH_FORTRAN)
  enable_language(Fortran)
  add_executable(fortran main.f90)
  target_link_libraries(fortran PRIVATE crfdr::fortran)
endif()
