build_lib_example(
  NAME phasestream-bottleneck
  SOURCE_FILES phasestream-bottleneck.cc
  LIBRARIES_TO_LINK ${libphasestream}
                    ${libapplications}
                    ${libinternet}
                    ${libpoint-to-point}
)
