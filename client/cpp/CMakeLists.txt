cmake_minimum_required(VERSION 3.16)
set(version_file ${CMAKE_CURRENT_LIST_DIR}/../../core/phasestream/__init__.py)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${version_file})
file(STRINGS ${version_file} version_line REGEX "^__version__")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(phasestream VERSION ${version} LANGUAGES C CXX)

include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

if(NOT CMAKE_BUILD_TYPE AND CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

# Debian's protobuf has no package file; from version 22 on, only that names all its dependencies.
find_package(Protobuf CONFIG QUIET)
if(NOT Protobuf_FOUND)
  find_package(Protobuf QUIET)
endif()
find_package(gRPC CONFIG QUIET)
if(NOT TARGET protobuf::protoc OR NOT TARGET gRPC::grpc_cpp_plugin)
  message(FATAL_ERROR "gRPC for C++ is missing. On Debian or Ubuntu: "
                      "apt install libgrpc++-dev libprotobuf-dev protobuf-compiler-grpc")
endif()
find_package(Threads REQUIRED)

get_filename_component(protos ../../protos ABSOLUTE)
set(proto ${protos}/phasestream/v1/variate_service.proto)
set(generated ${PROJECT_BINARY_DIR}/generated)
set(stubs ${generated}/phasestream/v1/variate_service.pb.cc
          ${generated}/phasestream/v1/variate_service.grpc.pb.cc)
file(MAKE_DIRECTORY ${generated})
add_custom_command(
  OUTPUT ${stubs}
  COMMAND protobuf::protoc -I ${protos} --cpp_out=${generated} --grpc_out=${generated}
          --plugin=protoc-gen-grpc=$<TARGET_FILE:gRPC::grpc_cpp_plugin>
          --experimental_allow_proto3_optional ${proto}
  DEPENDS ${proto}
  VERBATIM)

# Shared, with hidden symbols, so that gRPC and protobuf stay out of a simulator's build.
add_library(phasestream-client SHARED src/adapter.cc src/channel.cc src/checkpoint.cc src/client.cc
            src/connection.cc src/feed.cc src/fetch.cc src/options.cc ${stubs})
add_library(phasestream::client ALIAS phasestream-client)
target_compile_options(phasestream-client PRIVATE -Wall -Wextra)
set_source_files_properties(${stubs} PROPERTIES COMPILE_OPTIONS -w)
set_target_properties(phasestream-client PROPERTIES
  UNITY_BUILD ON  # Most of the time goes into gRPC's headers.
  UNITY_BUILD_BATCH_SIZE 0
  EXPORT_NAME client
  VERSION ${PROJECT_VERSION}
  SOVERSION ${PROJECT_VERSION_MAJOR}
  CXX_VISIBILITY_PRESET hidden
  VISIBILITY_INLINES_HIDDEN ON
  INSTALL_RPATH_USE_LINK_PATH ON)
target_compile_features(phasestream-client PUBLIC cxx_std_17)
target_include_directories(phasestream-client PUBLIC
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_include_directories(phasestream-client SYSTEM PRIVATE ${generated})
target_link_libraries(phasestream-client PRIVATE gRPC::grpc++ protobuf::libprotobuf Threads::Threads)

add_executable(phasestream-pull examples/pull.cc)
set_target_properties(phasestream-pull PROPERTIES OUTPUT_NAME pull)
target_link_libraries(phasestream-pull PRIVATE phasestream::client)

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/phasestream)
install(TARGETS phasestream-client EXPORT phasestream)
install(DIRECTORY include/ DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(EXPORT phasestream NAMESPACE phasestream:: FILE phasestream-config.cmake
        DESTINATION ${package_folder})
write_basic_package_version_file(phasestream-config-version.cmake COMPATIBILITY SameMajorVersion)
install(FILES ${PROJECT_BINARY_DIR}/phasestream-config-version.cmake DESTINATION ${package_folder})

# Relative to the file itself, so that `cmake --install --prefix` and moving the tree both work.
file(RELATIVE_PATH libdir_to_includedir ${CMAKE_INSTALL_FULL_LIBDIR} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(phasestream.pc.in phasestream.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/phasestream.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
