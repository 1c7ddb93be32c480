# The contrib module: link or copy this folder to contrib/phasestream in an ns-3 source tree.
set(NS3_WITH_PHASESTREAM
    ""
    CACHE PATH "The prefix where the phasestream C++ client is installed"
)

find_external_library(
  DEPENDENCY_NAME phasestream_client
  HEADER_NAME phasestream/client.h
  LIBRARY_NAME phasestream-client
  SEARCH_PATHS ${NS3_WITH_PHASESTREAM} $ENV{HOME}/.local
)
if(NOT phasestream_client_FOUND)
  message(
    ${HIGHLIGHTED_STATUS}
    "Skipping contrib/phasestream: install its C++ client and pass -DNS3_WITH_PHASESTREAM=PREFIX"
  )
  return()
endif()

include_directories(${phasestream_client_INCLUDE_DIRS})

build_lib(
  LIBNAME phasestream
  SOURCE_FILES helper/phasestream-helper.cc
               model/phasestream-application.cc
               model/phasestream-flows.cc
               model/phasestream-mtu-check.cc
               model/phasestream-random-variable.cc
  HEADER_FILES helper/phasestream-helper.h
               model/phasestream-application.h
               model/phasestream-flows.h
               model/phasestream-mtu-check.h
               model/phasestream-random-variable.h
  LIBRARIES_TO_LINK ${libinternet}
                    ${phasestream_client_LIBRARIES}
)
