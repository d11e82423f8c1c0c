unit_tests += [
  ['startup', files('test_startup.c'), []],
  ['wire', files('test_wire.c'), []],
]
