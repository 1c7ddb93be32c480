foreach(example phasestream-bottleneck phasestream-fair-queue)
  build_lib_example(
    NAME ${example}
    SOURCE_FILES ${example}.cc
    LIBRARIES_TO_LINK ${libphasestream}
                      ${libapplications}
                      ${libinternet}
                      ${libpoint-to-point}
                      ${libtraffic-control}
  )
endforeach()
