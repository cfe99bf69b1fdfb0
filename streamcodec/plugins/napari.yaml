name: streamcodec
display_name: streamcodec
contributions:
  commands:
    - id: streamcodec.get_reader
      title: Open an .sbc or .sbz file
      python_name: streamcodec.plugins.napari:get_reader
  readers:
    - command: streamcodec.get_reader
      filename_patterns: ["*.sbc", "*.sbz"]
      accepts_directories: false
