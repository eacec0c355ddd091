# cpack runs this on the staged tree. It puts the Python package on the path of Debian's interpreter.
if(CPACK_RINGSCAN_ABI)
  execute_process(COMMAND /usr/bin/python3 -c "import sysconfig; print(sysconfig.get_config_var('SOABI'), end='')"
                  OUTPUT_VARIABLE abi)
  if(NOT abi STREQUAL CPACK_RINGSCAN_ABI)
    message(FATAL_ERROR "The engine is built for ${CPACK_RINGSCAN_ABI}, which /usr/bin/python3 cannot load. "
                        "Build it with -DPython_EXECUTABLE=/usr/bin/python3.")
  endif()
endif()
set(site ${CPACK_TEMPORARY_DIRECTORY}/usr/lib/python3/dist-packages)
file(MAKE_DIRECTORY ${site})
file(CREATE_LINK ../../../share/ringscan/python/ringscan ${site}/ringscan SYMBOLIC)
