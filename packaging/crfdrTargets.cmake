# Defines crfdr::crfdr, crfdr::static and crfdr::fortran, for the installed package and the source tree alike.
# Further arguments, such as GLOBAL, go to add_library.
function(_crfdr_import version lib bin include fortran system_libraries)
  string(REGEX MATCH "^[0-9]+" major "${version}")
  set(static "${lib}/libcrfdr.a")
  if(WIN32 AND NOT MINGW)
    set(shared IMPORTED_LOCATION "${bin}/crfdr.dll" IMPORTED_IMPLIB "${lib}/crfdr.dll.lib")
    set(static "${lib}/crfdr.lib")
  elseif(WIN32)
    set(shared IMPORTED_LOCATION "${bin}/crfdr.dll" IMPORTED_IMPLIB "${lib}/libcrfdr.dll.a")
  elseif(APPLE)
    set(shared IMPORTED_LOCATION "${lib}/libcrfdr.${major}.dylib"
      IMPORTED_SONAME "@rpath/libcrfdr.${major}.dylib")
  else()
    set(shared IMPORTED_LOCATION "${lib}/libcrfdr.so.${version}" IMPORTED_SONAME "libcrfdr.so.${major}")
  endif()
  get_filename_component(include "${include}" ABSOLUTE)
  # Bare names suit every linker.
  string(REGEX REPLACE "(^| )-l" ";" system_libraries "${system_libraries}")

  add_library(crfdr::crfdr SHARED IMPORTED ${ARGN})
  set_target_properties(crfdr::crfdr PROPERTIES ${shared} INTERFACE_INCLUDE_DIRECTORIES "${include}")

  add_library(crfdr::static STATIC IMPORTED ${ARGN})
  set_target_properties(crfdr::static PROPERTIES
    IMPORTED_LOCATION "${static}" INTERFACE_INCLUDE_DIRECTORIES "${include}")
  target_link_libraries(crfdr::static INTERFACE ${system_libraries})

  # crfdr.hpp needs C++17. A project in C alone has no such feature to ask for.
  set_target_properties(crfdr::crfdr crfdr::static PROPERTIES
    INTERFACE_COMPILE_FEATURES "$<$<BOOL:$<CXX_COMPILER_ID>>:cxx_std_17>")

  get_filename_component(fortran "${fortran}" ABSOLUTE)
  add_library(crfdr::fortran INTERFACE IMPORTED ${ARGN})
  set_target_properties(crfdr::fortran PROPERTIES
    INTERFACE_SOURCES "${fortran}/crfdr.F90" INTERFACE_LINK_LIBRARIES crfdr::crfdr)
endfunction()
