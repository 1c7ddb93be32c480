# Builds the module against an installed ns-3, such as Debian's libns3-dev.
cmake_minimum_required(VERSION 3.16)
project(ns3-phasestream LANGUAGES CXX)

include(GNUInstallDirs)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17 CACHE STRING "17 for ns-3.37, 20 from ns-3.41, 23 for ns-3.48")

find_package(phasestream 1.2 REQUIRED)

# Debian's CMake and pkg-config files for ns-3 are broken, so look for the libraries themselves.
find_path(NS3_INCLUDE_DIR ns3/random-variable-stream.h REQUIRED)
foreach(name core network internet applications point-to-point traffic-control)
  find_library(NS3_${name} ns3-${name} REQUIRED)
endforeach()

get_filename_component(module .. ABSOLUTE)
set(parts helper/phasestream-helper model/phasestream-application model/phasestream-flows
          model/phasestream-mtu-check model/phasestream-random-variable)
set(headers ${PROJECT_BINARY_DIR}/include/ns3)
set(includes "")
add_library(ns3-phasestream SHARED)
foreach(part ${parts})
  get_filename_component(name ${part} NAME)
  target_sources(ns3-phasestream PRIVATE ${module}/${part}.cc)
  configure_file(${module}/${part}.h ${headers}/${name}.h COPYONLY)
  string(APPEND includes "#include \"${name}.h\"\n")
endforeach()
file(GENERATE OUTPUT ${headers}/phasestream-module.h CONTENT "${includes}")
target_include_directories(ns3-phasestream PUBLIC ${PROJECT_BINARY_DIR}/include ${NS3_INCLUDE_DIR})
target_compile_options(ns3-phasestream PRIVATE -Wall -Wextra -fno-plt -fno-semantic-interposition)
target_link_libraries(ns3-phasestream
  PUBLIC phasestream::client ${NS3_internet} ${NS3_network} ${NS3_core})
set_target_properties(ns3-phasestream PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON UNITY_BUILD ON)

foreach(example phasestream-bottleneck phasestream-fair-queue)
  add_executable(${example} ${module}/examples/${example}.cc)
  target_link_libraries(${example}
    PRIVATE ns3-phasestream ${NS3_applications} ${NS3_point-to-point} ${NS3_traffic-control})
endforeach()

install(TARGETS ns3-phasestream)
install(DIRECTORY ${headers} DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
