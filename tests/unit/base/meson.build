unit_tests += [
  ['containers', files('test_containers.c'), []],
  ['log', files('test_log.c'), []],
  ['wire', files('test_wire.c'), []],
]
